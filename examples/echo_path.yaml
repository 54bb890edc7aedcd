# gmcc simulate examples/echo_path.yaml --plot echo_path.png
format: 1
title: A sparse echo path that changes half-way
measure: misalignment
runs: 20
iterations: 12000
system: {taps: 64, nonzero: 6, change_at: 6000}
input: {ar: [0.9, -0.3]}
noise: {kind: alpha-stable, stability: 1.4, snr: 25}
algorithms:
  - {algorithm: nlms, eta: 0.5}
  - {algorithm: normalized, eta: 0.5}
  - variable-step
  - {algorithm: rls, forgetting: 0.998}
  - {algorithm: recursive, forgetting: 0.998}
