# The system's weights, the swept values and the second panel's step are ours; the rest is the
# paper's. The EMSE is the mean over the last 1000 iterations.
format: 1
title: "Fig. 3: steady-state EMSE, theory against simulation"
measure: steady-state
runs: 100
iterations: 50000
seed: 1
system: {taps: 20}
input: {variance: 1, correlation: 0}
noise: {kind: uniform, variance: 1}
theory: true   # equation 56
algorithms:
  - {name: simulation, alpha: 4, lambda: 0.03, eta: 0.002}
panels:
  - name: step-size
    sweep:
      eta: [0.0005, 0.001, 0.002, 0.003, 0.004, 0.005, 0.006, 0.008, 0.01, 0.012, 0.015]
  - name: noise-variance
    sweep:
      noise.variance: [0.1, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2]
