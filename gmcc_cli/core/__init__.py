"""The paper: its kernel and measures, equation 31 and its variants, and their loops."""
