"""Section VI of the paper: Monte Carlo runs of equation 31 on made-up signals."""
