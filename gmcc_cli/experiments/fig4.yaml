# The lambdas, the speed and the number of iterations are ours; the rest is the paper's.
format: 1
title: "Fig. 4: convergence in four kinds of noise, with outliers"
measure: learning-curve
runs: 100
iterations: 6000
seed: 1
system: [0.1, 0.2, 0.3, 0.4, 0.5, 0.4, 0.3, 0.2, 0.1]
input: {variance: 1, correlation: 0}
equal_speed: 0.002   # an algorithm with no eta starts as fast as LMS does with this step
panels:
  - name: gaussian
    noise: {kind: gaussian, variance: 1, outlier_prob: 0.06, outlier_var: 15}
    algorithms:
      - sa
      - lms
      - lmf
      - {alpha: 2, lambda: 0.03}
      - {alpha: 4, lambda: 0.01}
      - {alpha: 6, lambda: 0.003}
  - name: binary
    noise: {kind: binary, variance: 1, outlier_prob: 0.06, outlier_var: 15}
    algorithms:
      - sa
      - lms
      - lmf
      - {alpha: 2, lambda: 0.03}
      - {alpha: 4, lambda: 0.02}
      - {alpha: 6, lambda: 0.01}
  - name: laplace
    noise: {kind: laplace, variance: 1, outlier_prob: 0.06, outlier_var: 15}
    algorithms:
      - sa
      - lms
      - lmf
      - {alpha: 2, lambda: 0.1}
      - {alpha: 4, lambda: 0.05}
      - {alpha: 6, lambda: 0.02}
  - name: uniform
    noise: {kind: uniform, variance: 1, outlier_prob: 0.06, outlier_var: 15}
    algorithms:
      - sa
      - lms
      - lmf
      - {alpha: 2, lambda: 0.03}
      - {alpha: 4, lambda: 0.01}
      - {alpha: 6, lambda: 0.003}
