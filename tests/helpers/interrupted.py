"""A program for tests to interrupt. It prints how many runs were left to it, all of which must be right."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import numpy as np

import mlski_plugin as mlski
import models


def start(kind, workers, folder, stack):
    if kind == "threads":
        return ThreadPoolExecutor(workers)
    if kind != "dask":
        return stack.enter_context(ProcessPoolExecutor(workers, multiprocessing.get_context(kind)))
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": folder}
    cluster = stack.enter_context(LocalCluster(n_workers=1, threads_per_worker=workers, **options))
    return stack.enter_context(Client(cluster)).get_executor()


if __name__ == "__main__":
    kind, folder, workers, order, free = *sys.argv[1:3], *map(int, sys.argv[3:])
    with ExitStack() as stack:
        executor = start(kind, workers, folder, stack)
        try:
            mlski.fit(partial(models.gated, folder, free), order, 3, executor=executor)
        except KeyboardInterrupt as interrupt:
            made = ~np.isnan(interrupt.values)
            assert np.array_equal(interrupt.values[made], models.smooth(mlski.quadrature(order, 3)[0])[made])
            print(made.sum(), flush=True)
