"""What a report was asked for, and the inputs that it came from."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from htcontrol.datasets import catalog
from htcontrol.errors import Note


class Input(NamedTuple):
    """One table that was read."""

    name: str
    path: str | None
    checksum: str
    frame: pd.DataFrame
    notes: list[Note]
    bundled: catalog.Entry | None


@dataclass(frozen=True)
class Request:
    """What the user asked for, in the terms of the Python interface."""

    inputs: list[Input]
    formula: str
    by: list[str]
    reading: dict[str, Any]  # the arguments that say how to read the frames

    @property
    def data(self) -> pd.DataFrame:
        """The main frame."""
        return self.inputs[0].frame

    def provenance(self, options: dict[str, Any]) -> "Provenance":
        """Return what a report records of this request, and of the analysis's own options."""
        given = {
            name: value for name, value in (options | self.reading).items() if name != "history"
        }
        files = [
            (
                "History" if place else "Data",
                f"{each.name}, {len(each.frame)} rows"
                + (f". {each.bundled.source}." if each.bundled else ""),
                each.checksum,
                [note.text for note in each.notes],
            )
            for place, each in enumerate(self.inputs)
        ]
        main = self.inputs[0]
        return Provenance(
            main.name, main.bundled.description if main.bundled else "", self.formula, given, files
        )


class Provenance(NamedTuple):
    """All that a reader needs to repeat a report."""

    name: str
    description: str
    formula: str
    options: dict[str, Any]
    files: list[tuple[str, str, str, list[str]]]  # role, name, checksum, and notes on reading it
