# The paper's point in under a minute: `make demo`. It has the instances of `quick`, with enough seeds for tight intervals.
topology: Abilene
time_limit: 20
cpu_step: 1
backend: highs

nodes:
  ingress: 3
  edge: 3

traffic:
  deadline: {min: 1000, max: 1400, step: 100}

sweep:
  slices: [2, 4, 7, 10]
  seeds: 0-59
  solvers:
    - {name: emo, label: "EMO, least power"}
    - {name: rmo, label: "RMO, least resources"}
    - {name: uepso, label: "UEPSO, a heuristic"}
