"""Real null data: Bayer's control rats, dealt at random into sham doses."""

import numpy as np
import pandas as pd
from scipy import special

from htcontrol.background.fits import Fits
from htcontrol.families.binomial import BINOMIAL
from htcontrol.study.layout import Layout
from htcontrol.trend.two_part import Evidence
from tests.examples import ROOT
from tests.verdicts import check, show

SPLITS, LEVELS = 200, (0.05, 0.025, 0.005)
FOLDER = ROOT.parent / "shared" / "data" / "studies"


def tallies():
    """Return the affected and the examined rats of each sex, organ, finding and study."""
    rows = pd.read_csv(FOLDER / "bayer_control_findings.csv").dropna(subset="MIORRES")
    rows["finding"] = rows["MIORRES"].str.upper().str.split(":").str[0].str.strip()
    keys = ["SEX", "MISPEC", "SPREFID"]
    examined = rows.groupby(keys)["USUBJID"].nunique().rename("examined").reset_index()
    lesions = rows[rows["finding"].ne("UNREMARKABLE") & ~rows["finding"].str.startswith("CYCLE")]
    affected = lesions.groupby([*keys, "finding"])["USUBJID"].nunique().rename("affected")
    endpoints = lesions[["SEX", "MISPEC", "finding"]].drop_duplicates()
    return endpoints.merge(examined).merge(affected.reset_index(), how="left").fillna(0)


def run(jobs):
    if not FOLDER.exists():
        print("Skipped: it needs ../shared/data/studies.")
        return
    rng, found = np.random.default_rng(0), []
    for _, studies in tallies().groupby(["SEX", "MISPEC", "finding"]):
        for label, now in studies.iterrows():
            past = studies.drop(label)
            if now["examined"] < 9 or past.empty:
                continue
            sizes = np.bincount(np.arange(now["examined"]) % 3)
            layout = Layout.of(BINOMIAL, np.arange(3.0), sizes, past["examined"].to_numpy())
            dealt = rng.multivariate_hypergeometric(sizes, int(now["affected"]), SPLITS)
            parts = Evidence.of(
                Fits(layout, np.hstack([dealt, np.tile(past["affected"], (SPLITS, 1))]))
            ).parts()
            tests = parts.pvalue("increasing"), special.ndtr(-parts.within)
            rates = [(p <= level).mean() for p in tests for level in LEVELS]
            found.append(
                [now["affected"] > 0, past["affected"].sum() / past["examined"].sum(), *rates]
            )
    names = [f"{test} {level}" for test in ("two-part", "mid-p") for level in LEVELS]
    frame = pd.DataFrame(found, columns=["seen", "history", *names])
    groups = {
        "all": frame,
        "historical rate above 5%": frame[frame["history"] > 0.05],
        "seen in the study": frame[frame["seen"]],
    }
    table = pd.DataFrame({name: part[names].mean() for name, part in groups.items()}).T
    table.insert(0, "tables", [len(part) for part in groups.values()])
    show(f"Rejections over {SPLITS} splits of each table", table.rename_axis("findings"), 4)
    for level in LEVELS:
        worst = table[f"two-part {level}"][:2].max()
        check(f"the rate at {level} is at most {worst:.4f}", worst <= 1.2 * level)
