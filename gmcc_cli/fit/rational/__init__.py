"""Models B / A with few coefficients, whose marginal likelihood is computed exactly."""
