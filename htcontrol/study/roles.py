"""Check that the current and the historical rows make a study, and note what looks like a slip."""

from dataclasses import replace

import numpy as np

from htcontrol.errors import DataError, Note
from htcontrol.families import FAMILIES
from htcontrol.families.family import Family
from htcontrol.study.covariates import gaps
from htcontrol.study.dose import DoseScale, amount
from htcontrol.study.reader import Reader
from htcontrol.study.rows import Rows
from htcontrol.study.terms import Terms


def check_roles(reader: Reader, rows: Rows, scale: DoseScale) -> None:
    """Refuse rows that leave nothing to test."""
    current, name, bar, notes = rows.study == 0, scale.name, reader.bar, reader.notes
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
            f"There is nothing to test: every current row has {scale.label(doses[0])} in "
            f"{name!r} (r{reader.name(int(np.argmax(current)))[1:]} is the first). Add another dose"
            f"{', or historical controls' if doses[0] else ''}."
        )
    if not current.all() and doses.min() < 0:
        first = int(np.argmax(rows.doses < 0))
        raise DataError(
            f"{reader.name(first)} has {rows.doses[first]:g} in {name!r}, below the historical "
            "controls' dose of 0. Give the doses themselves, and any transformation in the formula."
        )


def role_notes(reader: Reader, rows: Rows, terms: Terms) -> list[Note]:
    """Point out readings of the data that are valid, but may not be what was meant."""
    current, bar, notes = rows.study == 0, reader.bar, []
    label, used = reader.memberships[0].current, reader.tables[0].used
    if not current.any():
        return []
    doses, counts = np.unique(rows.doses[current], return_counts=True)
    family = FAMILIES[rows.family]
    grouped = not family.individuals(rows.sizes[current])
    if family.whole_sizes and grouped and not terms.covariates and counts.max() > 1:
        notes.append(
            Note(
                "Current rows that share a dose are pooled, and their animals count as independent."
            )
        )
    if not current.all():
        if label is not None and len(doses) > 1 and doses[0] > 0:
            text = (
                f"The current study, {str(label)!r}, has no control group. If "
                f"it should have one, check that row's label in {bar!r}."
            )
            notes.append(Note(text, UserWarning))
        elif (
            reader.scores is not None
            and doses[0] > 0
            and amount(terms.scale.label(doses[0])) is None
        ):
            text = (
                f"No level is scored 0, so {terms.scale.label(doses[0])!r} counts as dosed beside "
                "the untreated history. If it is the control, score it 0."
            )
            notes.append(Note(text, UserWarning))
    elif bar or len(reader.tables) > 1:
        empty = bar in used and gaps(used[bar]).all()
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


def refuse_dosed_rows(reader: Reader) -> None:
    """With `~ 1`, dosed groups would pass for historical controls unseen."""
    for table, membership in zip(reader.tables, reader.memberships, strict=True):
        if table.has("dose"):
            doses = table.column("dose").map(lambda cell: amount(cell) or 0.0, na_action="ignore")
            table.refuse(
                (np.nan_to_num(np.array(doses, float)) > 0) & (membership.study >= 0),
                lambda _: (
                    "has a 'dose' above zero, and so is no historical control. Remove it, or "
                    "write the formula as for a trend test: '... ~ dose | historical'."
                ),
            )


def history_rows(reader: Reader, family: Family | None) -> Rows:
    """Read `response ~ 1`, and keep the historical rows."""
    rows = reader.rows(None, family, only_history=True)
    refuse_dosed_rows(reader)
    past = rows.study > 0
    if not past.any():
        raise DataError("There are no historical rows. Add them, or history=.")
    if not past.all():
        reader.notes.append(Note("The formula has no dose, so the current study was left out."))
        reader.kept = [
            k[own]
            for k, own in zip(reader.kept, np.split(past, [len(reader.kept[0])]), strict=False)
        ]
    return replace(rows.take(past), doses=np.zeros(past.sum()))
