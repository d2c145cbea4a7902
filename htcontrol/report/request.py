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
    adjust: str | None
    reading: dict[str, Any]  # the arguments that say how to read the frames
    method: str
    settings: dict[str, Any]

    @property
    def data(self) -> pd.DataFrame:
        """The main frame."""
        return self.inputs[0].frame
