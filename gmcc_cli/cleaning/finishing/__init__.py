"""The steps that need no input: --predict, --keep-level, --hum, --despike and --invert."""
