"""Section V of the paper: how equation 31 will behave, worked out without running it."""
