"""What a background that has drifted from history does to the default test."""

import pandas as pd

from tests.simulations.designs import EFFECTS, four_doses
from tests.simulations.paired import pvalues
from tests.verdicts import check, show

STUDIES = 20_000


def run(jobs):
    columns = {}
    for mean, gamma, slope in EFFECTS:
        rates = {}
        for kind, effect, drift in [
            *(("size", 0, drift) for drift in (1, 2, 10)),
            *(("power", slope, drift) for drift in (1, 0.5, 0.25)),
        ]:
            found = pvalues(four_doses(mean, gamma), effect, STUDIES, 1, drift)
            for name, p in zip(("two-part", "mid-p"), found, strict=True):
                rates[kind, f"{drift:g}", name] = (p <= 0.05).mean()
        columns[f"mean {mean}"] = rates
    frame = pd.DataFrame(columns).rename_axis(["rate", "drift", "test"])
    show(f"Rejections at .05, {STUDIES:,} studies a cell", frame)
    worst = frame.loc["size", "10", "two-part"].max()
    check(
        f"tenfold odds raise the size to {worst:.2f}, which the limit holds below .2", worst < 0.2
    )
