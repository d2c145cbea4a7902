"""How time and memory grow with the input."""

import io
import sys
from functools import partial

import numpy as np
import pandas as pd

import htcontrol as ht
from tests.benchmarks.measure import megabytes, process_megabytes, race
from tests.verdicts import check, show


def trend(studies=20, size=50, mean=0.1, dispersion=0.03, family="binomial", fit=None, **options):
    data = ht.Design([0, 1, 2], size, [size] * studies, mean, dispersion, family).sample(0.1, 1)
    if fit:
        return lambda: fit.from_formula(data.attrs["formula"], data).fit()
    return partial(ht.trend_test, data.attrs["formula"], data, on_conflict="ignore", **options)


def counts(mean, **options):
    return trend(20, 3, mean, mean / 20, "poisson", **options)


def clusters(count):
    rng, row = np.random.default_rng(0), np.arange(count)
    sizes = rng.integers(5, 10, count)
    data = pd.DataFrame(
        {"site": row // 10, "arm": row % 2, "n": sizes, "x": rng.binomial(sizes, 0.4)}
    )
    return partial(ht.mantel_haenszel, "x / n ~ arm | site", data)


def rows_of_a_file(count):
    rng, row = np.random.default_rng(0), np.arange(count)
    data = pd.DataFrame(
        {
            "study": row % 20,
            "dose": (row % 20 == 0) * (row % 3),
            "tumor": rng.binomial(1, 0.1, count),
        }
    )
    content = data.to_csv(index=False).encode()
    return lambda: ht.trend_test(
        "tumor ~ dose | study",
        ht.read_table(io.BytesIO(content)),
        calibrate=False,
        on_conflict="ignore",
    )


def run(jobs):
    cases = {  # the small call, the large one, and the most growth to accept
        "test: 20 to 200 studies": (trend(20), trend(200), 12),
        "test: 200 to 2,000 studies": (trend(200), trend(2000), 12),
        "bootstrap: 500 to 5,000 animals": (
            *(trend(size=n, calibrate="bootstrap") for n in (500, 5000)),
            12,
        ),
        "test: 10,000 to 100,000 resamples": (
            *(trend(calibrate="bootstrap", n_resamples=n) for n in (9999, 99_999)),
            12,
        ),
        "test: counts of 300 to 3 million": (counts(300), counts(3e6), 2),
        "asymptotic test: counts of 300 to 3 million": (
            counts(300, calibrate=False),
            counts(3e6, calibrate=False),
            2,
        ),
        "fit: counts of 300 to 3 million": (
            *(counts(m, fit=ht.NegativeBinomial) for m in (300, 3e6)),
            2,
        ),
        "fit: 200 to 2,000 studies": (*(trend(n, fit=ht.BetaBinomial) for n in (200, 2000)), 12),
        "fit: 500 to 5,000 animals": (
            *(trend(size=n, fit=ht.BetaBinomial) for n in (500, 5000)),
            12,
        ),
        "file: 20,000 to 200,000 rows": (rows_of_a_file(20_000), rows_of_a_file(200_000), 12),
        "mantel_haenszel: 100,000 to a million clusters": (clusters(10**5), clusters(10**6), 15),
    }
    rows = []
    for name, (small, large, most) in cases.items():
        (base, time), memory = race(small, large), megabytes(large)
        rows.append((name, 1e3 * time, time / base, memory, memory / megabytes(small), most))
    table = pd.DataFrame(
        rows, columns=["growth", "larger, ms", "time ratio", "larger, MB", "memory ratio", "goal"]
    )
    show("Best time, and peak allocation", table, 1)
    for name, _, time, _, memory, most in rows:
        check(f"{name}: at most {most} times the time and the memory", max(time, memory) <= most)
    # The exact table grows faster than the animals, until the saddlepoint takes over.
    largest = max(megabytes(trend(size=n)) for n in (50, 500, 2000, 5000, 10_000, 50_000))
    check(f"test: 50 to 50,000 animals allocate at most {largest:.0f} MB, under 200", largest < 200)
    if sys.platform == "linux":
        start = "import htcontrol as ht; from tests.benchmarks.scaling import clusters; "
        rats = (
            "ht.trend_test('tumors ~ dose | historical', ht.datasets.load('mammary_adenoma'), "
            "calibrate='bootstrap', n_resamples=10**6)"
        )
        for name, code, most in (
            ("a million resamples", f"import htcontrol as ht; {rats}", 300),
            ("a million clusters", start + "clusters(10**6)()", 1000),
        ):
            peak = process_megabytes(code)
            check(f"{name}: the whole process peaks at {peak:.0f} MB, under {most}", peak < most)
