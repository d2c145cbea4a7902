"""Check that the current and the historical rows make a study, and note what looks like a slip."""

import numpy as np

from htcontrol.errors import DataError, Note
from htcontrol.study.reader import Rows
from htcontrol.study.terms import Terms, gaps


def check_roles(rows: Rows, terms: Terms, bar: str, notes: list[Note]) -> None:
    """Refuse rows that leave nothing to test. `bar` names the columns after the formula's bar."""
    current, name = rows.study == 0, terms.scale.name
    if not current.any():
        why = (
            f"Every row is marked as historical in {bar!r}"
            if len(current)
            else "The data are empty"
        )
        if any(note.warning for note in notes):
            why = " ".join(note.text for note in notes if note.warning) + " None is left"
        raise DataError(f"There are no current rows. {why}. Add the current study's dose groups.")
    doses = rows.doses[current]
    if doses.min() == doses.max() and (current.all() or doses[0] == 0):
        raise DataError(
            f"There is nothing to test: every current row has {terms.scale.label(doses[0])} in "
            f"{name!r} (r{rows.name(int(np.argmax(current)))[1:]} is the first). Add another dose"
            f"{', or historical controls' if doses[0] else ''}."
        )
    if not current.all() and doses.min() < 0:
        first = int(np.argmax(rows.doses < 0))
        raise DataError(
            f"{rows.name(first)} has {rows.doses[first]:g} in {name!r}, below the historical "
            "controls' dose of 0. Give the doses themselves, and any transformation in the formula."
        )


def role_notes(rows: Rows, terms: Terms, bar: str) -> list[Note]:
    """Point out readings of the data that are valid, but may not be what was meant."""
    current, first, notes = rows.study == 0, rows.parts[0], []
    doses, counts = np.unique(rows.doses[current], return_counts=True)
    family = rows.response.family
    grouped = not family.individuals(rows.sizes[current])
    if family.whole_sizes and grouped and not terms.covariates and counts.max() > 1:
        notes.append(
            Note(
                "Current rows that share a dose are pooled, and their animals count as independent."
            )
        )
    if not current.all():
        if first.membership.current is not None and len(doses) > 1 and doses[0] > 0:
            text = (
                f"The current study, {str(first.membership.current)!r}, has no control group. If "
                f"it should have one, check that row's label in {bar!r}."
            )
            notes.append(Note(text, UserWarning))
    elif bar or len(rows.parts) > 1:
        empty = bar in first.table.used and gaps(first.table.used[bar]).all()
        text = f"The column {bar!r} is empty" if empty else "No row is historical"
        text += f" in {bar!r}" * bool(bar and not empty) + ", so nothing is borrowed."
        notes.append(Note(text, UserWarning if empty else None))
    crowded = doses[0] == 0 and counts[0] > 3 * counts[1:].max(initial=0)
    if crowded and (current.all() or not bar) and grouped:
        where = repr(bar) if bar else "a column, and end the formula with '| historical'"
        text = (
            f"{counts[0]} rows have a dose of 0, and all count as this study's controls. If some "
            f"are historical, mark them in {where}."
        )
        notes.append(Note(text, UserWarning))
    return notes
