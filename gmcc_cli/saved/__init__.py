"""Model, state, config and experiment files. Each format is defined here, with its version."""
