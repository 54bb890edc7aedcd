"""What `identify` reports of a fit: its validation, spectra and dynamics."""
