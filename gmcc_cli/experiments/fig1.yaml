# The kernel is the paper's. The grid is ours.
format: 1
title: "Fig. 1: surface of the GCIM"
measure: gcim
alpha: 4
lambda: 1
span: 2      # x1 and x2 run from -span to span
points: 41   # along each of them
