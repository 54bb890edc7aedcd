"""Paths that change along a recording: gradually, in `tracking`, or at once, in `changes`."""
