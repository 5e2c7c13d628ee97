"""Sizes past which input is refused. All are far above real use."""

FILE_BYTES = 32 * 2**20
TRACE_BYTES = 128 * 2**20
NESTING = 40
VALUES = 2_000_000
"""Values in one YAML or JSON document, with aliases expanded, or elements in one topology file."""
NODES = 20_000
LINKS = 200_000
SERVERS = 100_000
FLOWS = 20_000
STAGES = 12
WAYS_TO_SPLIT = 2_000
"""The least ways to give a chain's own stages CPU, for one route."""
CPU_VECTORS = 30_000
"""The vectors of CPU that are tried for one route, to find those."""
PERIODS = 10_000
RUNS = 200_000
PROOF_BYTES = 2**30
"""A certificate is read step by step, and each step has the limits of a file."""
PROOF_TREES = 8
PROOF_DEPTH = 20_000
CUT_WEIGHT = 2**20
MAGNITUDE = 1e15
"""Larger numbers lose whole units in a double."""
