"""Screens of many endpoints, on one core and on a local Dask cluster."""

import sys
import time
from functools import partial

import joblib
import numpy as np
import pandas as pd

import htcontrol as ht
from tests.benchmarks.measure import process_megabytes, race
from tests.examples import TUMORS
from tests.verdicts import check, show


def endpoints(count):
    """Null studies of one design, with backgrounds from 0.5% to 30%."""
    rng, mean = np.random.default_rng(0), np.resize([0.005, 0.02, 0.1, 0.3], count)[:, None]
    rates = rng.beta(mean / 0.02, (1 - mean) / 0.02, (count, 21))[:, [0, 0, 0, *range(21)]]
    columns = {
        "tumor": np.arange(count).repeat(24),
        "dose": np.tile([0, 1, 3, 10, *[0] * 20], count),
        "tumors": rng.binomial(50, rates).ravel(),
        "historical": np.tile(np.arange(24) > 3, count),
    }
    return pd.DataFrame(columns).assign(animals=50)


def _timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def run(jobs):
    from distributed import Client

    design = ht.Design([0, 1, 3, 10], 50, [50] * 20, 0.02, 0.01)
    work = {
        "screen, 10,000 endpoints": partial(ht.screen, TUMORS, endpoints(10_000), "tumor"),
        "Design.power, 40,000 studies": partial(
            design.power, [0, 0.05, 0.1, 0.15], n_simulations=10_000
        ),
    }
    alone, rows = {name: _timed(call) for name, call in work.items()}, []
    with (
        Client(n_workers=2, threads_per_worker=1, dashboard_address=None),
        joblib.parallel_config(backend="dask"),
    ):
        ht.screen(TUMORS, endpoints(1000), "tumor", n_jobs=-1)  # so that the workers load us
        for name, call in work.items():
            table, taken = _timed(partial(call, n_jobs=-1))
            check(f"{name}: Dask gives the same digits", table.equals(alone[name][0]))
            rows.append((name, alone[name][1], taken, alone[name][1] / taken))
    show(
        "\nOne run each",
        pd.DataFrame(rows, columns=["work", "one core, s", "two Dask workers, s", "ratio"]),
        1,
    )
    small, large = race(*(partial(ht.screen, TUMORS, endpoints(n), "tumor") for n in (200, 2000)))
    check(f"ten times the endpoints take {large / small:.1f} times as long", large / small <= 12)
    if sys.platform == "linux":
        peak = process_megabytes(
            "import htcontrol as ht; from tests.benchmarks.screening import *; ht.screen(TUMORS, "
            "endpoints(10_000), 'tumor')"
        )
        check(
            f"10,000 endpoints: the whole process peaks at {peak:.0f} MB, under 1000", peak < 1000
        )
