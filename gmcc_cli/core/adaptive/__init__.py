"""Filters that learn as the samples go by."""
