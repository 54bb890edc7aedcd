"""Terminal text and plots, made from result objects."""
