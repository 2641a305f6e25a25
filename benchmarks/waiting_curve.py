"""Time and memory of a study whose output is a long curve, with its report, in a fresh process."""

import tempfile

from measuring import duration, in_fresh_process, markdown

#: The gain of a damped resonator, printed to six digits. The model itself takes no time to speak of.
SETUP = """
import os
os.chdir({folder!r})
import numpy as np
from scipy import stats
import mlski_plugin as mlski

frequency = np.geomspace(100, 10_000, 2000)
nominal = {{"R": 300, "L": 0.1, "C": 250e-9, "load": 10_000, "source": 50}}
dist = {{name: stats.norm(value, 0.03 * value) for name, value in nominal.items()}}

def model(x):
    s = 2j * np.pi * frequency
    gain = 1 / (1 + (x["source"] + x["R"] + s * x["L"]) * (s * x["C"] + 1 / x["load"]))
    return {{"gain": np.char.mod("%.6g", 20 * np.log10(np.abs(gain))).astype(float)}}
"""
STUDY = "s = mlski.adapt(model, dist, rtol=1e-9, max_evaluations=100)"
REPORT = "s.report('report.html')"


def curve_study():
    """Seconds and peak bytes of 100 runs of a 2,000-point curve, and the page."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, _, peak = in_fresh_process(SETUP.format(folder=folder), f"{STUDY}\n{REPORT}")
    return seconds, peak


if __name__ == "__main__":
    seconds, peak = curve_study()
    row = "A study of a 2,000-point curve, 100 runs, with its report", duration(seconds), f"{peak / 1e6:,.0f} MB"
    print(markdown([row], ["work", "time", "peak of the process"]))
