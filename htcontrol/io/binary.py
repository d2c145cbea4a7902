"""What the binary formats share, and Parquet."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from htcontrol.arguments import listing, suggestion
from htcontrol.errors import DataError, MissingExtraError, Note, require
from htcontrol.io.labels import label_key

LARGEST = 500 * 10**6


def check_size(size: int, state: str = "") -> None:
    """Refuse input that is far beyond any study."""
    if size > LARGEST:
        raise DataError(
            f"The input is over {LARGEST // 10**6} MB{state}. Export only the rows that you need."
        )


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one message."""
    try:
        yield
    except (DataError, MissingExtraError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a Rust panic is not an Exception
        reason = " ".join(str(error).split())[:100] or type(error).__name__
        raise DataError(
            f"It cannot be read as {kind} ({reason}). It may be cut short or locked: save it again."
        ) from None


def pick_sheet(names: list[str], sheet: str | int) -> int:
    """Return the place of a sheet, or of a SAS member, given its name or its position."""
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return sheet
    for place, name in enumerate(names):
        if label_key(name) == label_key(sheet):
            return place
    raise DataError(
        f"It has no sheet {sheet!r}.{suggestion(str(sheet), names)} "
        f"The sheets are {listing(names)}."
    )


def other_sheets(names: list[str]) -> Note:
    """Warn that only the first of several tables was read."""
    text = f"The sheet {names[0]!r} was read, not {listing(names[1:])}. To choose, pass sheet=."
    return Note(text, UserWarning)


def read_parquet(content: bytes) -> pd.DataFrame:
    """Read a Parquet file, with any named index as columns."""
    with reading("Parquet"):
        file = require("pyarrow.parquet", "files").ParquetFile(io.BytesIO(content))
        check_size(8 * file.metadata.num_rows * file.metadata.num_columns, " unpacked")
        frame = file.read().to_pandas()
    return frame.reset_index() if any(frame.index.names) else frame
