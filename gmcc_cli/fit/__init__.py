"""`identify`: the filter between two signals, and how far to trust it."""
