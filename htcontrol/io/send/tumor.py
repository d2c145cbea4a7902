"""FDA's older layout: one tumor.xpt, with a row for each tumor, or for an animal with none."""

import numpy as np
import pandas as pd

from htcontrol.errors import DataError, Note
from htcontrol.io.send.files import Files
from htcontrol.io.send.package import ANY_ORGAN, MAIN, TERMINAL, Package

_FATES = {1: "DEAD OR MORIBUND", 2: TERMINAL, 3: "INTERIM SACRIFICE", 4: "ACCIDENTAL DEATH"}
_SPECIES = {"M": "MOUSE", "R": "RAT"}


def read_tumors(files: Files) -> Package:
    """An organ counts as examined unless a row says that it was not, or was unusable."""
    needed = ["ANIMLNUM", "SEX", "DOSEGP", "DTHSACTM", "DTHSACST", "TUMORNAM", "ORGANNAM"]
    coded = ["ANIMLEXM", "MALIGNST", "DEATHCAU", "ORGANEXM"]
    rows = files.read("tumor", needed, ["STUDYNUM", "SPECIES", *coded])
    if rows.empty:
        raise DataError(f"{files.name('tumor')} has no animals.")
    numbers = rows[[*needed[2:5], *coded]].apply(pd.to_numeric, errors="coerce")
    ids = (
        rows["ANIMLNUM"].map(lambda own: f"{own:g}" if isinstance(own, float) else own).astype(str)
    )
    rows = rows.assign(**numbers, organ=rows["ORGANNAM"].astype(str).str.upper())
    if (rows.groupby(ids)[["SEX", "DOSEGP"]].nunique() > 1).any(axis=None):  # ids restart
        ids = rows["SEX"] + "-" + rows["DOSEGP"].map("{:g}-".format) + ids
    rows["animal"] = ids
    each = rows.drop_duplicates("animal").set_index("animal")
    files.refuse("tumor", each["DOSEGP"].isna(), "has no dose group in DOSEGP. Give it one.")
    files.refuse(
        "tumor", ~(each["DTHSACTM"] >= 1), "has no day of death from 1 on, in DTHSACTM. Correct it."
    )
    dose = each.groupby("SEX")["DOSEGP"].rank(method="dense") - 1
    text = (
        f"{files.name('tumor')} has group numbers, and no doses. Each sex's groups are scored 0, "
        "1, 2 and so on, and the lowest is taken for the control. Check that, or use the SEND "
        "files."
    )
    files.notes.append(Note(text, UserWarning))
    animals = pd.DataFrame(
        {
            "sex": each["SEX"],
            "dose": dose,
            "control": np.where(dose == 0, "Control", ""),
            "phase": np.where(each["DTHSACST"] == 3, "interim", MAIN),
            "day": each["DTHSACTM"].astype(float),
            "fate": each["DTHSACST"].map(_FATES).fillna("UNKNOWN"),
        }
    )
    found = rows[rows["TUMORNAM"].astype(str).ne("") & rows["TUMORNAM"].notna()]
    lesions = found[["animal", "organ"]].assign(
        finding=found["TUMORNAM"].astype(str),
        neoplasm=True,
        kind=found["MALIGNST"].map({1: "malignant", 2: "benign"}).fillna(""),
        fatal=found["DEATHCAU"].eq(1),
    )
    seen = each["ANIMLEXM"].ne(0) | each.index.isin(lesions["animal"])
    if not each["ANIMLEXM"].eq(1).any():
        files.notes.append(
            Note(f"{files.name('tumor')} marks no animal as examined, so ANIMLEXM is ignored.")
        )
        seen[:] = True
    if lesions.empty:
        files.notes.append(Note(f"{files.name('tumor')} has no tumors.", UserWarning))
    lost = rows.loc[
        rows["ORGANEXM"].isin([2, 3]) & ~rows.index.isin(found.index), ["animal", "organ"]
    ]
    whole = pd.DataFrame({"animal": each.index[seen], "organ": ANY_ORGAN})
    examined = pd.concat([whole, lesions[["animal", "organ"]]])
    species = str(each["SPECIES"].iloc[0])
    facts = {
        "species": _SPECIES.get(species, species),
        "strain": "",
        "route": "",
        "year": None,
        "unit": "",
    }
    study = str(each["STUDYNUM"].iloc[0]) or files.where
    return Package(study, animals, examined, lesions, facts, files.checksums(), files.notes, lost)
