"""The fit to a whole recording: Theorem 4, and the choices that come before it."""
