"""The bundled data sets, their formulas and their sources."""

import io
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from htcontrol.arguments import choice

_TUMORS, _REVERTANTS = "tumors ~ dose | historical", "revertants ~ dose | historical"
_PRENTICE = "Prentice, Smythe, Krewski and Mason (1992), Table 1"
_LEROUX = "Leroux, Fung, Krewski and Prentice"


class Entry(NamedTuple):
    """What is known of a data set."""

    formula: str
    description: str
    source: str
    by: tuple[str, ...] = ()  # the columns that name an endpoint
    test: str = "trend_test"


SEND_EXAMPLE = "simulated_send"
CATALOG = {
    "pivalolactone": Entry(
        _TUMORS,
        "Alveolar-bronchiolar adenomas in mice given pivalolactone (mg/kg/day)",
        f"{_PRENTICE}, Example 1; from Smythe, Krewski and Murdoch (1986)",
    ),
    "mammary_adenoma": Entry(
        _TUMORS,
        "Mammary gland adenomas in male rats (ppm)",
        f"{_PRENTICE}, Example 2; from Dempster, Selwyn and Weeks (1983)",
    ),
    "follicular_adenoma": Entry(
        _TUMORS,
        "Follicular cell adenomas in an NTP study",
        f"{_PRENTICE}, Example 3; from Bickis and Krewski (1989)",
    ),
    "fibrosarcoma": Entry(
        _TUMORS,
        "Fibrosarcomas in an NTP study",
        f"{_PRENTICE}, Example 4, with the three groups of 0/20 that it omits; from Bickis and "
        "Krewski (1989)",
    ),
    "lung_tumor": Entry(
        _TUMORS,
        "Lung tumors in mice (dose as a fraction of the highest)",
        "Krewski, Smythe, Dewanji and Szyszkowicz (1995), Table 1, Example 1, less two groups of "
        "2/20 that it lists too many; from Tarone (1982)",
    ),
    "benzanthracene": Entry(
        _REVERTANTS,
        "Salmonella TA1537 revertants in an Ames assay of benz(a)anthracene",
        f"{_LEROUX}, Table 2; from Tarone (1982)",
    ),
    "coal_tar": Entry(
        _REVERTANTS,
        "Salmonella TA98 revertants in an Ames assay of coal tar",
        f"{_LEROUX}, Table 4; from Claxton and Lewtas (1991)",
    ),
    "heartburn": Entry(
        "successes / episodes ~ arm | site",
        "Heartburn episodes relieved, as totals by site and arm",
        "Zhang and Boos (1995), Table 4",
        test="mantel_haenszel",
    ),
    "simulated_bioassay": Entry(
        "affected / animals ~ dose | study",
        "SIMULATED two-year rat bioassay with twelve earlier control groups. No animal is real",
        "Simulated by tests/simulations/make_examples.py",
        by=("sex", "organ", "tumor"),
    ),
    "simulated_litters": Entry(
        "affected / fetuses ~ dose",
        "SIMULATED developmental toxicity study whose response falls at the top dose",
        "Simulated by tests/simulations/make_examples.py",
        test="litter_trend_test",
    ),
    "simulated_micronucleus": Entry(
        "micronucleated / cells ~ dose | study",
        "SIMULATED mouse micronucleus assay with twelve earlier control groups",
        "Simulated by tests/simulations/make_examples.py",
        test="litter_trend_test",
    ),
}


def names() -> list[str]:
    """List the bundled data sets.

    Returns
    -------
    list of str

    Examples
    --------
    >>> import htcontrol as ht
    >>> ht.datasets.names()[:2]
    ['pivalolactone', 'mammary_adenoma']
    """
    return list(CATALOG)


def content(name: str) -> bytes:
    """Return a data set's CSV file."""
    return path(name).read_bytes()


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        One of `names()`.

    Returns
    -------
    DataFrame
        A fresh copy. Its `attrs` hold the `source`, a `description` and the `formula`.

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("pivalolactone")
    >>> data.head(4)
       dose  tumors  animals  historical
    0  0.00       2       20       False
    1  0.75       6       49       False
    2  1.50      10       49       False
    3  0.00       0       20        True
    >>> data.attrs["formula"]
    'tumors ~ dose | historical'
    """
    name = choice("name", name, CATALOG)
    frame = pd.read_csv(io.BytesIO(content(name)))
    entry = CATALOG[name]
    frame.attrs.update(formula=entry.formula, description=entry.description, source=entry.source)
    return frame


def path(name: str) -> Path:
    """Return the path of a bundled file.

    Parameters
    ----------
    name : str
        One of `names()`; or ``"simulated_send"``, a zip with the SEND files of a SIMULATED
        two-year rat study and of eight earlier control groups.

    Returns
    -------
    Path

    Examples
    --------
    >>> import htcontrol as ht
    >>> ht.datasets.path("simulated_send").suffix
    '.zip'
    """
    name = choice("name", name, [*CATALOG, SEND_EXAMPLE])
    return Path(__file__).with_name(name + (".zip" if name == SEND_EXAMPLE else ".csv"))
