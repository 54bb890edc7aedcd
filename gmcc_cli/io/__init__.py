"""Signals in and out: files and pipes as blocks of samples."""
