"""Files and pipes: blocks of samples in and out."""
