"""
A Dask cluster
==============

Evaluate on a Dask cluster: ``python dask_cluster.py [SCHEDULER]``. Needs dask[distributed].

With no address it starts two local workers.
"""

import logging
import sys

from distributed import Client

import bfo_lab
import bfo_plugins


def simulation(x):
    return (x[0] - 1) ** 2 + 10 * (x[1] + 2) ** 2


if __name__ == "__main__":
    local = {
        "n_workers": 2,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": logging.ERROR,
    }
    with Client(sys.argv[1]) if sys.argv[1:] else Client(**local) as client:
        result = bfo_plugins.minimize(simulation, [(-5, 5)] * 2, workers=client, max_evals=120)
    print(f"f: {result.fun:.3g} at {result.x.round(4)}")
    bfo_lab.plot_history(result, "dask_cluster.png")
