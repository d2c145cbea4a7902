"""One study's animals and lesions, and the long frame that some studies make."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.errors import Note
from htcontrol.io.labels import folded

SEND_COLUMNS = (
    *("study", "animal", "sex", "dose", "control", "phase", "day", "fate"),
    *("organ", "finding", "neoplasm", "affected", "fatal"),
)
MAIN = "main"  # the phase of the animals that are tested
ANY_ORGAN = "*"  # an animal that was examined whole
TERMINAL = "TERMINAL SACRIFICE"
# Tumors of no one organ are counted among all the animals that were examined at all.
_SYSTEMIC = re.compile(
    r"SYSTEMIC|WHOLE (?:BODY|ANIMAL)|MULTIPLE|MULTICENTRIC|H(?:A?E)MO?LYMPH|ALL (?:TISS|ORG|SITE)"
)
_KINDS = ("benign", "malignant", "metastatic")


@dataclass
class Package:
    """A study. `animals` is indexed by the animals' ids, which the other two frames name."""

    study: str
    animals: pd.DataFrame  # sex, dose, control, phase, day, fate
    examined: pd.DataFrame  # animal, organ
    lesions: pd.DataFrame  # animal, organ, finding, neoplasm, kind, fatal
    facts: dict[str, Any]  # species, strain, route, year and unit, where they are known
    checksums: dict[str, str]
    notes: list[Note]
    unexamined: pd.DataFrame | None = None  # the exceptions, where animals have ANY_ORGAN


def words_of(finding: str) -> str:
    """Return a tumor's name without its malignancy, whatever the order of its words."""
    return " ".join(sorted(set(re.findall(r"\w+", finding.casefold())) - set(_KINDS)))


def malignancy(finding: str, category: str) -> str:
    """Return benign, malignant, metastatic or nothing."""
    text = f"{category} {finding}".casefold()
    return next((kind for kind in ("metastatic", "malignant", "benign") if kind in text), "")


def unified_names(lesions: pd.DataFrame) -> pd.Series:
    """Give one finding one name, the first that it had: MI and TF, and studies, spell it apart."""
    keys = ["organ", "finding", "neoplasm", "kind"]
    terms = lesions[keys].drop_duplicates()
    terms = terms.assign(words=[words_of(name) for name in terms["finding"]])
    tumors = terms.groupby(["organ", "words"])["neoplasm"].transform("any")
    terms["words"] = terms["words"].where(tumors, terms["finding"].map(folded))
    stated = (
        terms["kind"]
        .where(terms["kind"].isin(_KINDS[:2]))
        .groupby([terms["organ"], terms["words"]])
    )
    only = stated.transform("first").where(stated.transform("nunique") == 1, "")
    terms["class"] = terms["kind"].where(terms["kind"] != "", only)
    terms["name"] = terms.groupby(["organ", "words", "class"])["finding"].transform("first")
    shared = terms.groupby(["organ", "name"])["class"].transform("nunique") > 1
    unsaid = [
        kind not in name.casefold()
        for kind, name in zip(terms["class"], terms["name"], strict=True)
    ]
    marked = (shared | terms["class"].eq("metastatic")) & np.array(unsaid, bool)
    terms.loc[marked, "name"] += ", " + terms.loc[marked, "class"].str.upper()
    return lesions[keys].merge(terms, how="left", on=keys)["name"].set_axis(lesions.index)


def long_frame(packages: Sequence[Package]) -> pd.DataFrame:
    """Return a row for each animal and each finding of an organ that was examined in it.

    Every study has every finding, so one that never saw it has zeros. Labels are categorical.
    """

    def stacked(name: str) -> pd.DataFrame:
        return pd.concat([getattr(p, name).assign(study=p.study) for p in packages])

    animals = stacked("animals").rename_axis("animal").reset_index()
    number = pd.MultiIndex.from_frame(animals[["study", "animal"]])
    examined, lesions = (stacked(name).reset_index(drop=True) for name in ("examined", "lesions"))
    for table in (examined, lesions):
        table["number"] = number.get_indexer(pd.MultiIndex.from_frame(table[["study", "animal"]]))
    examined, lesions = (table[table["number"] >= 0] for table in (examined, lesions))
    if len(lesions):
        lesions = lesions.assign(finding=unified_names(lesions))
    terms = lesions.groupby(["organ", "finding"], as_index=False)["neoplasm"].any()
    seen = {organ: np.unique(own) for organ, own in examined.groupby("organ")["number"]}
    anyone = np.unique(examined["number"])
    if ANY_ORGAN in seen:
        lost = [
            (p.study, *pair)
            for p in packages
            if p.unexamined is not None
            for pair in p.unexamined.to_numpy()
        ]
        for organ in terms["organ"].unique():
            gone = number.get_indexer(
                [(study, animal) for study, animal, own in lost if own == organ] or [("", "")]
            )
            seen[organ] = np.union1d(
                seen.get(organ, anyone[:0]), np.setdiff1d(seen[ANY_ORGAN], gone)
            )
    members = [
        anyone if _SYSTEMIC.search(organ) else seen.get(organ, anyone[:0])
        for organ in terms["organ"]
    ]
    term = np.repeat(np.arange(len(terms)), np.array([len(own) for own in members], int))
    animal = np.concatenate([anyone[:0], *members]).astype(int)

    own = pd.MultiIndex.from_frame(terms[["organ", "finding"]]).get_indexer(
        pd.MultiIndex.from_frame(lesions[["organ", "finding"]])
    )
    hits, places = (
        own * len(animals) + lesions["number"].to_numpy(int),
        term * len(animals) + animal,
    )
    labels = ["study", "animal", "sex", "control", "phase", "fate"]
    animals = animals.astype(dict.fromkeys(labels, "category"))
    terms = terms.astype({"organ": "category", "finding": "category", "neoplasm": bool})
    columns = {name: animals[name].array.take(animal) for name in SEND_COLUMNS[:8]}
    columns |= {name: terms[name].array.take(term) for name in SEND_COLUMNS[8:11]}
    fatal = hits[lesions["fatal"].to_numpy(bool)]
    return pd.DataFrame(
        columns | {"affected": np.isin(places, hits), "fatal": np.isin(places, fatal)}
    )
