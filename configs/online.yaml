# Slices that arrive and leave, in about a minute: `edgerun sweep online --out out/online`, then `edgerun plot out/online`.
topology: Abilene
cpu_step: 1
backend: highs

nodes:
  ingress: 3
  edge: 3

traffic:
  deadline: {min: 1000, max: 1400, step: 100}

online:
  count: 100                # arrivals; a paper would take thousands
  erlangs: 10               # the slices that would run at a time if all were admitted
  lifetime: 3600            # seconds on average

sweep:
  seeds: 0-5
  solvers: [emo, first-fit]
  grid: {online.erlangs: [10, 18, 26]}
  bounds: true
