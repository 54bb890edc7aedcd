"""Filtering in one pass and constant memory."""
