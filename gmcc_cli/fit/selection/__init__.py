"""Which model to use: the candidates, the selector, and what the user fixes."""
