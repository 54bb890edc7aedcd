"""`filter`: removes from a signal what the input explains, in whole recordings and in streams."""
