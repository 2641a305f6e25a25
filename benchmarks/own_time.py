"""The tuned method's own time and memory, for models that cost next to nothing. Run it on an idle machine."""

import subprocess
import sys
import time
from functools import partial

import numpy as np

import mlski_plugin as mlski
from measuring import best_times, duration, markdown, publish


def weighted_sum(x):
    return 1 / np.arange(1, len(x) + 1) @ x


def wave(x):
    return np.cos(3 * weighted_sum(x))


def kinked(x):
    """The greater of two responses, which cross obliquely to every axis."""
    return np.maximum(np.sin(weighted_sum(x)), weighted_sum(x[::-1]) ** 2 / 2)


def adapted(model, dimension, runs):
    return mlski.adapt(model, dimension, rtol=0, max_evaluations=runs, vectorized=True)


def fitted(model, dimension, runs):
    points = np.random.default_rng(0).random((dimension, runs))
    return mlski.fit_runs(points, model(points), dimension)


WORK = [
    ("`adapt`, smooth: cos(3·Σxⱼ/j)", adapted, wave, 10, 1000),
    ("`adapt`, rough: an oblique kink", adapted, kinked, 10, 1000),
    *(("`fit_runs`: cos(3·Σxⱼ/j)", fitted, wave, 8, runs) for runs in (1000, 2000, 2500)),
]


def measure(make, model, dimension, runs):
    """The cells of one row. The peak is that of the whole process (Linux), before the surrogate is scored."""
    started = time.perf_counter()
    surrogate = make(model, dimension, runs)
    seconds = time.perf_counter() - started
    with open("/proc/self/status", encoding="ascii") as status:
        peak = 1024 * int(next(line for line in status if "VmHWM" in line).split()[1])
    points = np.random.default_rng(1).random((dimension, 8192))
    values = model(points)
    surrogate(points)  # The first call compiles the loop.
    per_point = best_times(lambda: surrogate(points), repeats=3)[0] / len(values)
    score = -np.log10(np.sqrt(np.mean((surrogate(points) - values) ** 2)) / values.std())
    return f"{surrogate.evaluations:,}", seconds, f"{peak / 1e6:.0f} MB", f"{score:.2f}", duration(per_point)


def main():
    rows = []
    for index, (label, _, _, dimension, _) in enumerate(WORK):
        run = partial(subprocess.check_output, [sys.executable, __file__, str(index)], text=True)
        runs, seconds, *rest = min((run().splitlines() for _ in range(3)), key=lambda cells: float(cells[1]))
        rows.append([label, str(dimension), runs, duration(float(seconds)), *rest])
    publish(
        "performance",
        "own time",
        markdown(rows, ["work", "inputs", "runs", "time", "peak memory", "digits", "a point"]),
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        print(*measure(*WORK[int(sys.argv[1])][1:]), sep="\n")
    else:
        main()
