"""WAV, read and written as a stream, and the other formats of libsndfile."""
