"""The calibrated size of the other methods, when the background is exchangeable."""

import pandas as pd

from tests.simulations.designs import level_cells
from tests.verdicts import check, show

STUDIES = 4000
NAMES = ["exchangeable-gee", "fixed", "fixed-gee", "tarone", "cochran-armitage"]


def run(jobs):
    tables = {}
    for seed, (label, design) in enumerate(level_cells()):
        own = "empirical-bayes" if design.family == "binomial" else "kikuchi-yanagawa"
        names = [*NAMES, own] if design.scale is None else ["fixed-gee", "cochran-armitage"]
        table = design.power(
            0, names, [0.05, 0.025, 0.005], n_simulations=STUDIES, rng=seed, n_jobs=jobs
        )
        tables[label] = table.assign(method=pd.Series(names).repeat(3).to_numpy())
    frame = pd.concat(tables, names=["setting", "historical groups", None]).reset_index([0, 1])
    for level, part in frame.groupby("alpha"):
        wide = part.pivot(index=["setting", "historical groups"], columns="method", values="power")
        show(f"Size at {level}, {STUDIES:,} studies a cell", wide, 4)
    frame["family"] = (
        frame["setting"].str.startswith("counts").map({True: "counts", False: "proportions"})
    )
    spans = frame.groupby(["family", "method", "alpha"])["power"].agg(
        lambda sizes: f"{sizes.min():.3f} to {sizes.max():.3f}"
    )
    show("The range over the cells", spans.unstack())
    exact = frame[frame["symbol"].eq("CA") & ~frame["setting"].str.contains("Poisson")]
    bars = exact["alpha"] + 3 * (exact["alpha"] / STUDIES) ** 0.5
    check("the exact Cochran-Armitage test holds its level", (exact["power"] <= bars).all())
