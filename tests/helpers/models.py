"""Models that worker processes import, and a study that tests kill."""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import mlski_plugin as mlski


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
    if x[0] == 0.25:
        try:
            os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            pass
        else:
            os.kill(os.getpid(), 9)
    return smooth(x)


if __name__ == "__main__":
    checkpoint, log, workers = sys.argv[1:]
    pool = ThreadPoolExecutor(int(workers)) if int(workers) else None
    surrogate = mlski.adapt(
        lambda x: logged(log, x), 3, rtol=0, max_evaluations=400, checkpoint=checkpoint, executor=pool
    )
    print(np.float64(surrogate.mean()).hex(), surrogate.evaluations)
