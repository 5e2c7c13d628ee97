# A national network in real units: ms, Mbit/s, W, and CPU in millions of operations per ms.
#   edgerun solve example-germany
#
# From data: the 17 cities, their places and the 26 links (SNDlib's nobel-germany, through topohub).
# ASSUMED, for the example only: everything else. That is the roles, every figure of power, CPU and
# bandwidth, and all of the traffic. Put in your own before you rely on a result.
name: Germany
topology: sndlib/nobel-germany
time_limit: 60
sla: response               # the deadline covers the round trip, the wait and the service
cpu_step: 5

kinds:
  ingress: {role: ingress, idle_w: 0}     # radio sites stay on whatever the plan, so they do not count
  router: {role: router, idle_w: 150}
  metro: {role: compute, cpu: 400, idle_w: 300, peak_w: 650}
  regional: {role: compute, cpu: 1600, idle_w: 900, peak_w: 2000}

nodes:                      # by label; the rest are routers
  ingress: [Hamburg, Berlin, Muenchen, Koeln, Stuttgart, Essen]
  metro: [Bremen, Leipzig, Nuernberg, Ulm, Duesseldorf, Dortmund, Karlsruhe]
  regional: [Frankfurt, Hannover]

links:
  delay: geographic         # the great circle at 5 µs a km; real fibre runs longer
  bandwidth: 10000
  max_share: 80%            # leave a fifth of each link free
  overrides:
    - {ends: [Berlin, Leipzig], bandwidth: 2500}

traffic:
  count: 10
  classes:
    ar:                     # augmented reality: pose and scene requests
      weight: 0.3
      deadline: [5, 8, 10]
      reliability: 0.99
      ops: 20
      bandwidth: {min: 200, max: 600, step: 50}
      arrival: {law: gamma, mean: {min: 1, max: 2}, std: 0.5}
    video:                  # analysis of camera frames
      weight: 0.4
      deadline: [20, 30]
      reliability: 0.95
      ops: 150
      bandwidth: {min: 500, max: 1500, step: 100}
      arrival: {law: deterministic, mean: {min: 2, max: 4}}
      base_stations: 2
    sensors:                # many small messages
      weight: 0.3
      deadline: 50
      reliability: 0.999
      ops: 2
      bandwidth: 20
      arrival: {law: poisson, mean: {min: 0.2, max: 0.5}}
      base_stations: {min: 2, max: 3}

sweep:
  slices: [2, 4, 6, 8, 10, 12]
  seeds: [0, 1, 2]
