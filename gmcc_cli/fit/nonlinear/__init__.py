"""Powers of the input: --degree, and the test that suggests it."""
