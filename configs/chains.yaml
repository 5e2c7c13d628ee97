# The literature's usual service chains on a national network: `edgerun sweep chains`, and then `edgerun plot`.
#
# From data: the cities and links (SNDlib's nobel-germany, through topohub), and each service's chain, Mbit/s and
# deadline (Ziazet et al., IEEE M&N 2022, as a later paper quotes them).
# MADE UP: all figures of CPU and power, the functions' deadlines, the reliabilities, the request rates and the mix.
# CPU is in cores, and work in core-ms.
name: Chains
topology: sndlib/nobel-germany
backend: highs
time_limit: 20
gap: 0.01
cpu_step: 1

kinds:
  ingress: {role: ingress, idle_w: 0}
  router: {role: router, idle_w: 100}
  edge: {role: compute, cpu: 24, idle_w: 120, peak_w: 320}

nodes:
  ingress: [Hamburg, Berlin, Muenchen, Koeln, Stuttgart, Essen]
  edge: [Bremen, Leipzig, Nuernberg, Dortmund, Frankfurt, Hannover]

links: {delay: geographic, bandwidth: 1000}

functions:
  - {id: nat, ops: 0.05, worker_cpu: 1, deadline: 0.6, reliability: 0.999}
  - {id: firewall, ops: 0.08, worker_cpu: 1, deadline: 0.8, reliability: 0.999}
  - {id: monitor, ops: 0.05, worker_cpu: 1, deadline: 0.6, reliability: 0.999}
  - {id: video-optimiser, ops: 0.3, worker_cpu: 2, deadline: 1.5, reliability: 0.999}
  - {id: wan-optimiser, ops: 0.1, worker_cpu: 1, deadline: 1, reliability: 0.999}
  - {id: intrusion-detection, ops: 0.2, worker_cpu: 2, deadline: 1, reliability: 0.999}

traffic:
  count: 6
  reliability: 0.99
  arrival: {law: poisson, mean: {min: 0.2, max: 1}}
  destinations: any         # each flow goes on to another ingress
  classes:
    voip:
      weight: 0.2
      bandwidth: 0.064
      deadline: 100
      chain: [{function: nat}, {function: firewall}, {function: monitor}, {function: firewall}, {function: nat}]
    video:
      weight: 0.3
      bandwidth: 4
      deadline: 100
      chain: &video
        [{function: nat}, {function: firewall}, {function: monitor}, {function: video-optimiser}, {function: intrusion-detection}]
    gaming:
      weight: 0.2
      bandwidth: 4
      deadline: 80
      chain:
        [{function: nat}, {function: firewall}, {function: video-optimiser}, {function: wan-optimiser}, {function: intrusion-detection}]
    augmented-reality: {weight: 0.15, bandwidth: 100, deadline: 10, chain: *video}
    industry: {weight: 0.15, bandwidth: 70, deadline: 8, chain: [{function: nat}, {function: firewall}]}

sweep:
  slices: [2, 4, 6, 8]
  seeds: 0-2
  solvers: [emo, rmo, greedy]
