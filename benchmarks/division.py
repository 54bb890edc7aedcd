"""The usual way to measure with a sweep, as a script to be timed: INPUT DESIRED OUTPUT."""

import sys

import numpy as np
import soundfile

if __name__ == "__main__":
    (x, rate), (d, _) = map(soundfile.read, sys.argv[1:3])
    size = 1 << (len(x) + len(d)).bit_length()
    played, heard = np.fft.rfft(x, size)[:, None], np.fft.rfft(d, size, 0)
    power = np.abs(played) ** 2
    response = np.fft.irfft(heard * played.conj() / (power + 1e-6 * power.max()), size, 0)
    soundfile.write(sys.argv[3], response[:rate], rate, "FLOAT")
