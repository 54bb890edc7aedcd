"""GMCC against Huber's loss at the same initial speed. Writes huber.png."""

import numpy as np
from matplotlib.figure import Figure

from gmcc_cli import simulate


def huber(error):
    """The derivative of Huber's loss, with the usual threshold for noise of variance 1."""
    return np.clip(error, -1.345, 1.345)


result = simulate(
    {
        "system": {"taps": 16, "random": True},
        "noise": {"variance": 1, "outlier_prob": 0.1, "outlier_var": 400},
        "measure": "misalignment",
        "equal_speed": 0.002,
        "algorithms": ["lms", huber, {"alpha": 2, "beta": 4}],
    }
)

figure = Figure(layout="constrained")
axes = figure.add_subplot(title="GMCC against Huber's loss, with 10% outliers")
for curve in result.curves:
    label = f"{curve.name}, eta={curve.eta[0]:.2g}"
    print(f"{label}: {10 * np.log10(curve.y[-1000:].mean()):.1f} dB")
    axes.plot(curve.x, 10 * np.log10(curve.y), label=label)
axes.set(xlabel="iteration", ylabel="normalized misalignment (dB)")
axes.legend()
figure.savefig("huber.png", dpi=150)
