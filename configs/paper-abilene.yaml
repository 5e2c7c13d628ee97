# Abilene, as in Elkael et al. (Globecom 2023): Table I, and the authors' instances where the paper is silent.
# Copy this file to start your own. docs/config.md describes every key.
topology: Abilene
seed: 0
time_limit: 3600            # seconds for each solve

sla: waiting                # the authors bound the waiting time alone; `response` adds the service time
cpu_step: 1                 # CPU is handed out in whole units

kinds:                      # CPU in operations per ms, power in W
  ingress: {role: ingress, idle_w: 0}
  router: {role: router, idle_w: 20}
  edge: {role: compute, cpu: 120, idle_w: 200, peak_w: 300}
  central: {role: compute, cpu: 400, idle_w: 350, peak_w: 550}

nodes:                      # how many of each kind to draw; the rest are routers
  ingress: 3
  edge: 3
  central: 0

links:
  delay: {min: 100, max: 200, step: 1}          # ms, one way
  bandwidth: {min: 100, max: 200, step: 1}

traffic:                    # one flow a slice, from a random ingress to any server
  count: 10                 # for `solve`, unless --slices is given
  reliability: [0.87, 0.9, 0.95]                # one of these
  deadline: {min: 600, max: 1000, step: 100}   # ms
  ops: {min: 150, max: 200, step: 1}            # mean operations a request
  bandwidth: {min: 10, max: 30, step: 1}
  arrival:                  # ms between requests; gamma stands in for the authors' normal law
    law: gamma
    mean: {min: 20, max: 25}
    std: {min: 3, max: 9}

sweep:
  slices: {min: 1, max: 30}
  seeds: [0]
  solvers: [emo, rmo, uepso]
