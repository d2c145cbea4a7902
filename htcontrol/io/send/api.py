"""`read_send`."""

import os
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from htcontrol.arguments import listing
from htcontrol.errors import DataError, issue_warnings
from htcontrol.io.send.domains import read_domains
from htcontrol.io.send.files import find_files
from htcontrol.io.send.package import Package, long_frame
from htcontrol.io.send.tumor import read_tumors
from htcontrol.numerics.parallel import watched


def read_packages(source: Any) -> list[Package]:
    """Read every package of one path or of several, and refuse a study that comes twice."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise DataError("source must name at least one folder or file.")
    found = (files for each in sources for files in find_files(each))
    packages = [
        read_tumors(files) if set(files.contents) == {"tumor"} else read_domains(files)
        for files in watched(found, "Reading")
    ]
    check_distinct(packages)
    return packages


def check_distinct(packages: Sequence[Package]) -> None:
    """Refuse two packages of one study."""
    if twice := [study for study, count in Counter(p.study for p in packages).items() if count > 1]:
        raise DataError(
            f"The study {listing(twice)} is given twice, and would count twice. Give it once."
        )


def read_send(source: str | os.PathLike[str] | Sequence[str | os.PathLike[str]]) -> pd.DataFrame:
    """Read the microscopic findings of SEND packages, or of FDA's ``tumor.xpt``.

    It needs the ``files`` extra.

    Parameters
    ----------
    source : path or list of paths
        Each is a folder or a zip, with one package or several, or a ``tumor.xpt``.

    Returns
    -------
    DataFrame
        A row for each finding and each animal whose organ was examined: `study`, `animal`, `sex`,
        `dose`, `control` (its kind, or empty for a dosed animal), `phase`, `day`, `fate`, `organ`,
        `finding`, `neoplasm`, `affected` and `fatal`. `phase` is ``"main"``, ``"recovery"``,
        ``"interim"``, ``"toxicokinetic"``, ``"sentinel"`` or ``"positive control"``, and tests
        leave out all but the first. ``attrs["studies"]`` has each study's species, strain, route,
        year and unit of dose, and ``attrs["notes"]`` what was assumed.

    Examples
    --------
    >>> import htcontrol as ht
    >>> findings = ht.read_send(ht.datasets.path("simulated_send"))
    >>> findings["study"].nunique(), findings.attrs["studies"]["SIM-2025"]["species"]
    (9, 'RAT')
    """
    packages = read_packages(source)
    frame = long_frame(packages)
    frame = frame.astype({name: str for name, kind in frame.dtypes.items() if kind == "category"})
    notes = [note for package in packages for note in package.notes]
    issue_warnings(notes)
    frame.attrs.update(
        notes=[note.text for note in notes], studies={p.study: p.facts for p in packages}
    )
    return frame
