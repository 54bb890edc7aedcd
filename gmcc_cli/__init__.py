"""Robust signal filtering with the generalized maximum correntropy criterion."""
