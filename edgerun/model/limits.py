"""Sizes past which input is refused. All are far above real use."""

FILE_BYTES = 32 * 2**20
NESTING = 40
VALUES = 2_000_000
"""Values in one YAML or JSON document, with aliases expanded, or elements in one topology file."""
NODES = 20_000
LINKS = 200_000
SERVERS = 100_000
FLOWS = 20_000
PERIODS = 10_000
RUNS = 200_000
MAGNITUDE = 1e15
"""Larger numbers lose whole units in a double."""
