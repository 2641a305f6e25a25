"""How long a user waits for the command, against the time that Python takes to import NumPy."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from measuring import best_times, duration, markdown, publish

STUDY = """
outputs = ["deflection"]
inputs.length = {{ distribution = "uniform", lower = 0.9, upper = 1.1 }}
inputs.load = {{ distribution = "normal", mean = 1000, std = 100 }}
inputs.stiffness = {{ {} }}
"""
STIFFNESS = {
    "uniform and normal inputs": 'distribution = "normal", mean = 22000, std = 2200',
    "one input log-normal": 'distribution = "lognormal", mu = 10, sigma = 0.1',
}


def python(folder, *arguments):
    """Bytecode is cached in the folder, as it is in an installed package."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    environment.setdefault("PYTHONPYCACHEPREFIX", str(folder / "bytecode"))
    subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, check=True, capture_output=True)


def mlski(folder, *arguments):
    python(folder, "-m", "mlski_plugin", *arguments)


def imported_study(folder, name, stiffness, runs):
    """The name of a study file whose study holds this many runs, printed with six digits."""
    random = np.random.default_rng(0)
    x = [random.uniform(0.9, 1.1, runs), random.normal(1000, 100, runs), random.normal(22000, 2200, runs)]
    table, header = np.column_stack([*x, x[1] * x[0] ** 3 / (3 * x[2])]), "length,load,stiffness,deflection"
    np.savetxt(folder / "runs.csv", table, "%.6g", ",", header=header, comments="")
    (folder / f"{name}.toml").write_text(STUDY.format(stiffness))
    mlski(folder, "study", "import", f"{name}.toml", "runs.csv")
    return f"{name}.toml"


def rows(folder, repeats=5):
    work = {"`mlski --help`": ["--help"]}
    for runs in (12, 10_000):
        for inputs, stiffness in STIFFNESS.items():
            study = imported_study(folder, f"study{len(work)}", stiffness, runs)
            work[f"`mlski study status`, {runs:,} imported runs, {inputs}"] = ["study", "status", study]
            if runs == 12:
                work[f"The same with `--json`, which fits them, {inputs}"] = ["study", "status", study, "--json"]
    calls = [partial(python, folder, "-c", "import numpy"), *(partial(mlski, folder, *each) for each in work.values())]
    times = best_times(*calls, repeats=repeats)
    names = ['`python -c "import numpy"`', *work]
    return [(name, duration(seconds), f"{seconds / times[0]:.1f}") for name, seconds in zip(names, times)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        publish("performance", "waiting", markdown(rows(Path(scratch)), ["work", "time", "ratio"]))
