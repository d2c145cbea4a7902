"""Print an answer, or write it to the file that -o names."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import pandas as pd

from htcontrol.report import records, writing


class Answer(NamedTuple):
    """The forms of one result. Only the one that was asked for is made."""

    text: Callable[[], str]
    fields: Callable[[], Any]
    tables: Callable[[], dict[str, pd.DataFrame]]  # by sheet; a CSV file holds the first
    page: Callable[[], str]


def load_pages() -> ModuleType:
    """Only a report waits for the models and the plots to load."""
    from htcontrol.cli import pages

    return pages


def deliver(answer: Answer, options: Namespace) -> str:
    """Return what to print."""
    if options.output is not None:
        target = Path(options.output)
        suffix = target.suffix.lower()
        content = (
            answer.page().encode()
            if suffix in writing.PAGES
            else writing.table_bytes(answer.tables(), suffix)
        )
        writing.write_output(target, content)
    if options.json:
        return records.as_json(answer.fields())
    return answer.text() if options.output is None else f"Wrote {options.output}"
