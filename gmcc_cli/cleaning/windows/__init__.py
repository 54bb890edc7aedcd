"""Cleans a window at a time, in bounded memory: a long file, or a pipe with a look-ahead."""
