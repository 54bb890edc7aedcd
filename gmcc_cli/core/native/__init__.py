"""The per-sample loops, in C and in NumPy."""
