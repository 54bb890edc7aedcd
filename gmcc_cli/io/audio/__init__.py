"""Sampled recordings: WAV and raw samples as streams, SigMF, and libsndfile and ffmpeg."""
