"""Lines two recordings up: their delay, and the drift between their clocks."""
