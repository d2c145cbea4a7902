"""The package's error, its warnings, and the notes that results carry."""

import importlib
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType, ModuleType
from typing import NamedTuple

_PACKAGE = os.path.dirname(__file__) + os.sep


class DataError(ValueError):
    """Bad input. The message names the column, the row and the way out.

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = {"dose": [0, 1], "tumors": [1, 12], "animals": [10, 10]}
    >>> try:
    ...     ht.trend_test("tumors ~ dose", data)
    ... except ht.DataError as error:
    ...     print(error)
    Row 1 has 12 tumors but only 10 animals. Check the columns 'tumors' and 'animals'.
    """


class HistoryConflictWarning(UserWarning):
    """The concurrent control disagrees with history, so borrowing may mislead.

    Examples
    --------
    >>> import warnings
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("benzanthracene")
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     test = ht.trend_test("revertants ~ dose | historical", data, calibrate=False)
    >>> caught[0].category is ht.HistoryConflictWarning
    True
    """


class Note(NamedTuple):
    """A sentence for the summary, which may also be worth a warning."""

    text: str
    warning: type[Warning] | None = None


def no_effect(option: str, reason: str, loud: bool = True) -> Note:
    """Say that an option was given in vain."""
    return Note(f"{option} has no effect, since {reason}.", UserWarning if loud else None)


NOTE_KINDS = {kind.__name__: kind for kind in (UserWarning, HistoryConflictWarning)}


class UnavailableError(NotImplementedError, AttributeError):
    """An inherited statsmodels method or attribute that has no right answer for this model."""


def _is_ours(frame: FrameType) -> bool:
    code = frame.f_code
    generated = (code.co_filename, code.co_name) == ("<string>", "__init__")  # by a dataclass
    return generated or code.co_filename.startswith(_PACKAGE)


def caller() -> tuple[FrameType, int]:
    """Return the nearest frame outside the package, and its depth from the calling function."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back is not None and _is_ours(frame):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def issue_warnings(notes: Iterable[Note]) -> None:
    """Warn of the notes that ask for it, at the user's line of code."""
    for note in notes:
        if note.warning is not None:
            warnings.warn(note.text, note.warning, stacklevel=caller()[1])


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, which comes with the '{extra}' extra. "
            f'In the htcontrol checkout, run: pip install ".[{extra}]"'
        ) from error
