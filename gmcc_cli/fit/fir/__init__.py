"""FIR models with thousands of taps, solved by conjugate gradients and FFTs."""
