# Lambda and the step sizes are ours; the rest is the paper's.
# Add steps above 0.1 to see where GMCC fails too: its weights stay finite, but far from W0.
format: 1
title: "Fig. 2: probability of divergence"
measure: divergence
runs: 1000
iterations: 1000
seed: 1
system: [0.1, 0.2, 0.3, 0.4, 0.5, 0.4, 0.3, 0.2, 0.1]
input: {variance: 1, correlation: 0}
noise: {kind: gaussian, variance: 1}
diverged_above: 100   # weight error power after the last iteration
algorithms:
  - lmf
  - {alpha: 4, lambda: 0.03}
panels:
  - name: pod
    sweep:
      eta: [0.001, 0.002, 0.003, 0.004, 0.005, 0.006, 0.007, 0.008, 0.009, 0.01,
            0.012, 0.015, 0.02, 0.03, 0.05, 0.07, 0.1]
