"""A package's domains, as the SEND Implementation Guide 3.1 lays them out."""

import re
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.errors import DataError, Note
from htcontrol.io.labels import folded
from htcontrol.io.send.files import Files
from htcontrol.io.send.package import ANY_ORGAN, MAIN, Package, malignancy
from htcontrol.io.spellings import Spellings

_NORMAL = re.compile(
    r"(?:within )?normal(?: limits)?|unremarkable|nad|no (?:\w+ )?(?:abnormal|finding|lesion).*|",
    re.IGNORECASE,
)
_NEOPLASTIC = ("BENIGN", "MALIGNANT", "METASTATIC", "UNDETERMINED", "NEOPLASTIC")
_POWER = re.compile(r"([\d.]+) *[x×*] *10(?:\^|\*\*|e)(\d+)", re.IGNORECASE)
_PHASES = {  # in a set's or an arm's name, unless it is denied
    "toxicokinetic": r"tk\b|toxicokinetic|satellite",
    "recovery": "recovery",
    "interim": "interim",
    "sentinel": "sentinel",
}


def read_domains(files: Files) -> Package:
    """Join the animals of DM to their sets, their fates and their findings."""
    for domain, holds in (("dm", "the animals"), ("tx", "their doses"), ("ds", "their deaths")):
        if domain not in files.contents:
            raise DataError(
                f"{files.name(domain)} is missing. It gives {holds}: add it to the package."
            )
    for domains, loss in (
        (["ex"], "days are DS's own study days"),
        (["ts"], "the species and the strain may be unknown"),
        (["mi", "tf"], "there are no findings"),
    ):
        if not set(domains) & set(files.contents):
            files.notes.append(
                Note(f"{files.name(domains[0])} is missing, so {loss}.", UserWarning)
            )
    dm = files.read(
        "dm",
        ["STUDYID", "USUBJID", "SEX", "SETCD"],
        ["ARMCD", "ARM", "RFSTDTC", "SPECIES", "STRAIN"],
    )
    dm = dm.set_index("USUBJID")
    if dm.empty:
        raise DataError(f"{files.name('dm')} has no animals.")
    files.refuse("dm", pd.Series(dm.index.duplicated(), dm.index), "has two rows. Keep one.")
    ds = (
        files.read("ds", ["USUBJID", "DSDECOD"], ["DSSTDTC", "DSSTDY"])
        .drop_duplicates("USUBJID", keep="last")
        .set_index("USUBJID")
    )
    examined, lesions = _findings(files, dm.index, ds.index)
    own = dm.loc[dm.index.isin(examined["animal"])]
    animals, unit = _sets(files, own)
    fate = ds["DSDECOD"].reindex(own.index)
    files.refuse("ds", fate.isna(), "was examined, but has no death. Add its row.")
    animals = animals.assign(
        sex=own["SEX"],
        day=_days(files, own, ds.reindex(own.index)),
        fate=fate.astype(str).str.upper(),
    )
    for phase in ("recovery", "interim"):
        animals.loc[
            animals["fate"].str.startswith(phase.upper()) & animals["phase"].eq(MAIN), "phase"
        ] = phase
    facts = _facts(files, dm) | {"unit": unit}
    return Package(
        str(dm["STUDYID"].iloc[0]),
        animals,
        examined,
        lesions,
        facts,
        files.checksums(),
        files.notes,
    )


def _facts(files: Files, dm: pd.DataFrame) -> dict[str, Any]:
    ts = files.read("ts", ["TSPARMCD", "TSVAL"]).groupby("TSPARMCD")["TSVAL"].agg(" / ".join)
    facts = {name.lower(): ts.get(name, "") for name in ("SPECIES", "STRAIN", "ROUTE")}
    for name in ("SPECIES", "STRAIN"):
        facts[name.lower()] = facts[name.lower()] or " / ".join(sorted(set(dm[name]) - {""}))
    year = re.match(r"\d{4}", ts.get("STSTDTC") or ts.get("EXPSTDTC") or dm["RFSTDTC"].iloc[0])
    return facts | {"year": int(year[0]) if year else None}


def _dose(text: str) -> float:
    if power := _POWER.fullmatch(text):
        return float(f"{power[1]}e{power[2]}")
    return Spellings("dose", [text], False, ".", ",").numbers.get(text, np.nan)


def _sets(files: Files, dm: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Return each animal's dose, kind of control and phase, and the unit of dose."""
    tx = files.read("tx", ["SETCD", "TXPARMCD", "TXVAL"], ["SET"]).astype(str)
    names = tx.groupby("SETCD")["SET"].first()
    sets = (
        tx.groupby(["SETCD", "TXPARMCD"])["TXVAL"]
        .agg(lambda own: "; ".join(dict.fromkeys(own)))
        .unstack()
    )
    own = (
        sets.reindex(
            index=dm["SETCD"].astype(str), columns=["TRTDOS", "TRTDOSU", "TCNTRL", "TKDESC"]
        )
        .astype("string")
        .fillna("")
        .astype(str)
        .set_axis(dm.index)
    )
    dose = own["TRTDOS"].map({text: _dose(text) for text in set(own["TRTDOS"])}).astype(float)
    named = own["TCNTRL"].where(~own["TCNTRL"].str.lower().isin(["none", "n/a", "na", "no"]), "")
    positive = named.str.contains("positive", case=False)
    if (unknown := ~(dose >= 0) & ~positive).any():
        first = unknown.idxmax()
        problem = (
            f"has no dose: its set, {dm['SETCD'][first]!r}, has {own['TRTDOS'][first]!r} for "
            "TRTDOS. Give the set one number."
        )
        files.refuse("tx", unknown, problem)
    units = own["TRTDOSU"][(dose > 0) & ~positive].map(folded)
    files.refuse(
        "tx",
        units != next(iter(units), ""),
        "has its dose in another unit than the first. Use one TRTDOSU.",
    )

    ta = files.read("ta", ["ARMCD"], ["EPOCH"]).astype(str)
    epochs = dm["ARMCD"].astype(str).map(ta.groupby("ARMCD")["EPOCH"].agg(" ".join))
    texts = [dm["SETCD"].astype(str).map(names), dm["ARM"], own["TKDESC"], epochs]
    text = pd.Series(
        [" | ".join(map(str, parts)) for parts in zip(*texts, strict=True)], dm.index, object
    )
    phase = pd.Series(MAIN, dm.index, object).mask(positive, "positive control")
    for name, pattern in _PHASES.items():
        affirmed = text.str.replace(
            rf"(?i)\b(?:non?|not|without)[- ]?(?:{pattern})", "", regex=True
        )
        marked = affirmed.str.contains(rf"\b(?:{pattern})", case=False).astype(bool)
        # Where every dosed animal is bled or recovers, that is the main study.
        if not marked[(dose > 0) | (not (dose > 0).any())].all():
            phase = phase.mask(marked & phase.eq(MAIN), name)
    control = named.where(named != "", "Control").where((dose == 0) | positive, "")
    return pd.DataFrame({"dose": dose, "control": control, "phase": phase}), next(iter(units), "")


def _dates(texts: pd.Series) -> pd.Series:
    return pd.to_datetime(texts.astype(str).str[:10], format="%Y-%m-%d", errors="coerce")


def _days(files: Files, dm: pd.DataFrame, ds: pd.DataFrame) -> pd.Series:
    """Count from the first dose, which is day 1."""
    ex = files.read("ex", ["USUBJID"], ["EXSTDTC"])
    first = pd.to_datetime(_dates(ex["EXSTDTC"]).groupby(ex["USUBJID"]).min().reindex(dm.index))
    death = _dates(ds["DSSTDTC"])
    day = (
        ((death - first).dt.days + 1)
        .astype(float)
        .fillna(pd.to_numeric(ds["DSSTDY"], errors="coerce"))
    )
    day = day.fillna((death - _dates(dm["RFSTDTC"])).dt.days + 1).astype(float)
    files.refuse("ds", day.isna(), "has no day of death. Give DSSTDTC as a whole date, or DSSTDY.")
    files.refuse("ds", day < 1, "died before its first dose. Check DSSTDTC, and EXSTDTC in ex.xpt.")
    return day


def _records(files: Files, domain: str, known: pd.Index) -> pd.DataFrame:
    """Return the records of MI or TF whose organ was examined and usable."""
    names = {
        "SPEC": "organ",
        "STRESC": "finding",
        "ORRES": "original",
        "RESCAT": "category",
        "STAT": "status",
        "SPCUFL": "usable",
        "DTHREL": "death",
        "SPID": "mass",
    }
    columns = [domain.upper() + name for name in names]
    table = (
        files.read(domain, ["USUBJID", *columns[:2]], columns[2:])
        .set_axis(["animal", *names.values()], axis=1)
        .astype(str)
    )
    files.refuse(
        domain,
        ~table["animal"].isin(known).set_axis(table["animal"]),
        "is not in dm.xpt. Correct its USUBJID.",
    )
    table = table[table["status"].str.upper().ne("NOT DONE") & table["usable"].str.upper().ne("N")]
    finding, category = (
        table["finding"].where(table["finding"] != "", table["original"]),
        table["category"].str.upper(),
    )
    pairs = list(zip(finding.tolist(), category.tolist(), strict=True))
    kinds = {pair: malignancy(*pair) for pair in set(pairs)}
    return table.assign(
        organ=table["organ"].str.upper(),
        finding=finding,
        neoplasm=category.str.startswith(_NEOPLASTIC) | (domain == "tf"),
        kind=[kinds[pair] for pair in pairs],
        fatal=table["death"].str.upper().eq("Y"),
        lesion=~finding.isin([text for text in finding.unique() if _NORMAL.fullmatch(text)]),
    )


def _findings(files: Files, known: pd.Index, dead: pd.Index) -> tuple[pd.DataFrame, pd.DataFrame]:
    mi, tf = (_records(files, domain, known) for domain in ("mi", "tf"))
    # A tumor that TF words in its own way is tied to its MI record by the id of the mass.
    keys = ["animal", "organ", "mass"]
    masses = mi[mi["neoplasm"] & mi["mass"].ne("")].drop_duplicates(keys, keep=False)
    masses = masses.merge(tf[keys].drop_duplicates(keep=False), on=keys)
    tied = tf[keys].merge(masses, how="left", on=keys).set_axis(tf.index)
    tf = tf.assign(**{name: tied[name].fillna(tf[name]) for name in ("finding", "kind")})
    records = pd.concat([mi, tf], ignore_index=True).astype(
        {"lesion": bool, "neoplasm": bool, "fatal": bool}
    )
    examined = records[["animal", "organ"]].drop_duplicates()
    if "mi" not in files.contents and len(tf):
        text = (
            f"{files.name('mi')} is missing, so every organ of every dead animal counts as "
            "examined."
        )
        files.notes.append(Note(text, UserWarning))
        examined = pd.DataFrame({"animal": dead, "organ": ANY_ORGAN})
    lesions = records.loc[
        records["lesion"], ["animal", "organ", "finding", "neoplasm", "kind", "fatal"]
    ]
    return examined, lesions.assign(neoplasm=lesions["neoplasm"] | lesions["kind"].ne(""))
