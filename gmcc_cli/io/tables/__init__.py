"""Text tables in any dialect."""
