"""Draws the curve that compare.py printed.

    plot.py OUTPUT.png < results
"""
import json
import sys

import matplotlib

matplotlib.use("Agg")
from matplotlib import pyplot  # noqa: E402

points = json.loads(next(line for line in sys.stdin if line.startswith("curve="))[6:])
figure, (delay, lost) = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for name, marker in zip(next(iter(points.values())), "sDo^v"):
    for axes, key, scale in [(delay, "p50_us", 1e-3), (lost, "lost", 1)]:
        axes.plot(
            [int(load) for load in points],
            [results[name][key][0] * scale for results in points.values()],
            label=name,
            marker=marker,
            linewidth=2.8 if name == "canroute" else 1.1,
        )
delay.set(yscale="log", ylabel="Median delay of urgent frames, ms")
lost.set(ylabel="Urgent frames lost, of 200")
for axes in [delay, lost]:
    axes.set_xlabel("Offered load, % of a bus of 500 frames/s (emulated)")
    axes.grid(alpha=0.3)
lost.legend()
figure.savefig(sys.argv[1], dpi=90)
