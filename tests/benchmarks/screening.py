"""A screen beside single tests, and on two workers."""

from functools import partial

import pandas as pd

import htcontrol as ht
from tests.benchmarks.measure import race
from tests.verdicts import check, show

FORMULA = "tumors ~ dose | historical"


def endpoints(count):
    means = (0.005, 0.02, 0.1, 0.3)
    frames = [
        ht.Design([0, 1, 3, 10], 50, [50] * 20, means[i % 4], 0.02).sample(0, i)
        for i in range(count)
    ]
    return frames, pd.concat([frame.assign(tumor=i) for i, frame in enumerate(frames)])


def run(jobs):
    frames, data = endpoints(200)
    single = partial(ht.trend_test, FORMULA, on_conflict="ignore")
    screen = partial(ht.screen, FORMULA, by="tumor")
    times = {
        "200 single tests, each with its test without history": lambda: [
            single(f).without_history for f in frames
        ],
        "200 single tests alone": lambda: [single(frame) for frame in frames],
        "a screen of 200": partial(screen, data),
        "a screen of 200, on two warm workers": partial(screen, data, n_jobs=2),
        "a screen of 20": partial(screen, endpoints(20)[1]),
    }
    times = pd.Series(race(*times.values(), rounds=8), list(times), name="seconds")
    show("Best times", times.rename_axis("task").to_frame(), 2)
    singly, _, one, two, tenth = times
    check(f"a screen takes {one / singly:.2f} times as long as its single tests", one <= singly)
    check(
        f"two workers are {one / two:.2f} times as fast as one; the goal is 1.6", one / two >= 1.6
    )
    check(f"ten times the endpoints take {one / tenth:.1f} times as long", one / tenth <= 12)
