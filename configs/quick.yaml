# A sweep that takes seconds: `edgerun sweep quick`. docs/config.md describes every key.
topology: Abilene           # a name from `edgerun topologies list`, or a file relative to this one
time_limit: 20              # seconds for each solve
cpu_step: 1                 # CPU is handed out in whole units

nodes:                      # how many of each kind to draw; the rest are routers
  ingress: 3
  edge: 3

traffic:                    # keys that are left out keep their defaults
  count: 6                  # for `solve`, unless --slices is given
  deadline: {min: 1000, max: 1400, step: 100}   # ms

sweep:
  slices: [2, 4, 6, 8, 10]
  seeds: [0, 1, 2]
  solvers: [emo, rmo, uepso]
