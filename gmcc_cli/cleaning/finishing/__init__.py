"""What `filter` can do to the cleaned signal afterward: --hum, --despike and --keep-level."""
