"""Time and memory of a study whose output is a long curve, with its report, in a fresh process."""

import tempfile
from pathlib import Path

from measuring import duration, in_fresh_process, markdown, publish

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

#: The same through the command, with awk for a solver.
STUDY_FILE = """
outputs = [{ name = "gain", length = 2000 }]
rtol = 1e-9
max_evaluations = 100
inputs.R = { distribution = "normal", mean = 300, std = 9 }
inputs.L = { distribution = "normal", mean = 0.1, std = 0.003 }
inputs.C = { distribution = "normal", mean = 250e-9, std = 7.5e-9 }
inputs.load = { distribution = "normal", mean = 10000, std = 300 }
inputs.source = { distribution = "normal", mean = 50, std = 1.5 }

[solver]
command = ["awk", '''BEGIN {
    r = ARGV[1] + ARGV[2]; l = ARGV[3]; c = ARGV[4]; g = 1 / ARGV[5]
    print "frequency gain"
    for (i = 0; i < 2000; i++) {
        f = 100 * 100 ^ (i / 1999); w = 6.283185307179586 * f
        print f, -10 * log((1 + r * g - w * w * l * c) ^ 2 + (w * (r * c + l * g)) ^ 2) / log(10)
    }
}''', "{{ R }}", "{{ source }}", "{{ L }}", "{{ C }}", "{{ load }}"]
"""
COMMAND = """
import contextlib, io, os
from mlski_plugin.cli import main
os.chdir({folder!r})
with contextlib.redirect_stdout(io.StringIO()):
    assert main(["study", "run", "curve.toml"]) == 0
"""


def curve_study():
    """Seconds and peak bytes of 100 runs of a 2,000-point curve, and the page."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, _, peak = in_fresh_process(SETUP.format(folder=folder), f"{STUDY}\n{REPORT}")
    return seconds, peak


def curve_command():
    """The same, with the imports, and the solver's processes one at a time."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "curve.toml").write_text(STUDY_FILE)
        seconds, _, peak = in_fresh_process("", COMMAND.format(folder=folder))
    return seconds, peak


if __name__ == "__main__":
    work = {"`adapt` and `report`": curve_study, "`mlski study run`, with `awk` for a solver": curve_command}
    found = {name: min(each() for _ in range(3)) for name, each in work.items()}
    rows = [(name, duration(seconds), f"{peak / 1e6:,.0f} MB") for name, (seconds, peak) in found.items()]
    publish("performance", "curve", markdown(rows, ["through", "time", "peak of the process"]))
