"""Models that worker processes import, and a study that tests kill."""

import faulthandler
import os
import resource
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import mlski_plugin as mlski

#: The runs of the study that tests kill.
BUDGET = 130


def smooth(x):
    return 1 / (1 + x[0] + x[1] / 2 + x[2] / 4)


def logged(log, x):
    """Each call appends its point, in one atomic write."""
    time.sleep(0.002)
    with open(log, "ab", buffering=0) as file:
        file.write(x.tobytes())
    return smooth(x)


class SolverError(Exception):
    def __init__(self, code, log):
        super().__init__(f"{code} {log}")


def needs_licence(licence, x):
    if x[0] == 0.25 and not os.path.exists(licence):
        raise SolverError(7, "no licence")
    return smooth(x)


def kills_its_worker(marker, x):
    if 0.2 < x[0] <= 0.25:
        try:
            os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            pass
        else:
            os.kill(os.getpid(), 9)
    return smooth(x)


def crashes(x):
    if x[0] == 0:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        faulthandler.disable()
        os.kill(os.getpid(), signal.SIGSEGV)
    return smooth(x)


def gated(folder, free, x):
    """Notes its start in a file. All but the first ``free`` runs then wait for a file named "open"."""
    with open(os.path.join(folder, "started"), "ab", buffering=0) as file:
        file.write(b".")
        number = file.tell()
    deadline = time.monotonic() + 60
    while number > free and not os.path.exists(os.path.join(folder, "open")) and time.monotonic() < deadline:
        time.sleep(0.005)
    return smooth(x)


class Heavy:
    """A model of 1 MB."""

    def __init__(self):
        self.mesh = np.random.default_rng(0).bytes(2**20)

    def __call__(self, x):
        return smooth(x)


if __name__ == "__main__":
    checkpoint, log, workers = sys.argv[1:]
    pool = ThreadPoolExecutor(int(workers)) if int(workers) else None
    surrogate = mlski.adapt(
        lambda x: logged(log, x), 3, rtol=0, max_evaluations=BUDGET, checkpoint=checkpoint, executor=pool
    )
    print(np.float64(surrogate.mean()).hex(), surrogate.evaluations)
