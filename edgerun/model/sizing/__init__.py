"""The CPU that a flow needs for each path delay. `curve` chooses the kind of sizing: see docs/model.md."""
