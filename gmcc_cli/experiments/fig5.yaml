# The lambdas, the speed and the number of iterations are ours; the rest is the paper's.
format: 1
title: "Fig. 5: convergence with larger outliers"
measure: learning-curve
runs: 100
iterations: 6000
seed: 1
system: [0.1, 0.2, 0.3, 0.4, 0.5, 0.4, 0.3, 0.2, 0.1]
input: {variance: 1, correlation: 0}
equal_speed: 0.002   # an algorithm with no eta starts as fast as LMS does with this step
panels:
  - name: uniform
    noise: {kind: uniform, variance: 1, outlier_prob: 0.06, outlier_var: 100}
    algorithms:
      - sa
      - lms
      - lmf
      - {alpha: 2, lambda: 0.03}
      - {alpha: 4, lambda: 0.01}
      - {alpha: 6, lambda: 0.003}
