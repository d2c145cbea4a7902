"""Turn the command line's options into frames, a formula and arguments."""

import hashlib
import os
import sys
from argparse import Namespace

from htcontrol.arguments import listing, suggestion
from htcontrol.background.controls import ControlGroups, read_controls
from htcontrol.cli.headers import guess_formula, lengthened, with_response
from htcontrol.cli.values import column_or_number, read_scores
from htcontrol.datasets import catalog
from htcontrol.errors import DataError, issue_warnings
from htcontrol.io.labels import find_header
from htcontrol.io.reading import parse_table, read_bytes
from htcontrol.io.send.files import is_package
from htcontrol.report.request import Input, Request
from htcontrol.study.reader import Reader


def is_send_source(source: str) -> bool:
    """Whether a name means SEND files, and not a table."""
    if source in catalog.CATALOG and not os.path.isfile(source):
        return False
    return is_package(source) or (source == catalog.SEND_EXAMPLE and not os.path.exists(source))


def is_transport(source: str) -> bool:
    """Whether a name is one SAS table's. Given a formula, a tumor.xpt is read as any other."""
    return source.lower().endswith(".xpt")


def _read(source: str, sheet: str | None, options: Namespace) -> Input:
    if is_send_source(source) and not is_transport(source):
        raise DataError(
            f"{source!r} is a SEND package. It goes with other packages only, in htcontrol report "
            "or test."
        )
    path, entry, name = None, None, os.path.basename(source)
    if source == "-":
        content, name = read_bytes(getattr(sys.stdin, "buffer", sys.stdin)), "standard input"
    elif source in catalog.CATALOG and not os.path.isfile(source):
        content, entry = catalog.content(source), catalog.CATALOG[source]
    elif os.path.exists(source) or os.path.splitext(source)[1]:
        content, path = read_bytes(source), source
    else:
        names = [*catalog.CATALOG, catalog.SEND_EXAMPLE]
        raise DataError(
            f"{source!r} is neither a file nor a bundled data set."
            f"{suggestion(source, names)} The data sets are {listing(names)}."
        )
    name += f" [{sheet}]" if sheet else ""
    frame, notes = parse_table(content, name, sheet, options.encoding, options.decimal)
    issue_warnings(notes)
    return Input(name, path, hashlib.sha256(content).hexdigest(), frame, notes, entry)


def _inputs(options: Namespace) -> list[Input]:
    histories = options.history or [options.source] * bool(options.history_sheet)
    if len(histories) > 1:
        raise DataError(
            "A table takes one --history. Put the studies in one file, with a column of labels."
        )
    inputs = [_read(options.source, options.sheet, options)]
    inputs += [_read(name, options.history_sheet, options) for name in histories]
    if histories and inputs[0].frame.equals(inputs[1].frame):
        raise DataError(
            "The history is the same table as the study. Name another file or --history-sheet."
        )
    return inputs


def read_request(options: Namespace) -> Request:
    """Read the files, and settle their shape and the formula."""
    inputs = _inputs(options)
    entry = inputs[0].bundled
    by = [
        name.strip()
        for text in options.by or []
        for name in ([text] if find_header(inputs[0].frame, text) else text.split(","))
    ] or list(entry.by if entry else ())
    if options.command in ("test", "report") and not entry:
        frame, endpoints, notes = lengthened(inputs[0].frame, by, options)
        by += [name for name in endpoints if name not in [find_header(frame, n) for n in by]]
        issue_warnings(notes)
        if notes:
            inputs[0] = inputs[0]._replace(frame=frame, notes=[*inputs[0].notes, *notes])
            inputs[1:] = [
                each._replace(frame=with_response(lengthened(each.frame, by, options)[0]))
                for each in inputs[1:]
            ]
    frames = [each.frame for each in inputs]
    if options.command == "history" and options.year is None:
        options.year = find_header(frames[-1], "year")
    formula = options.formula or (entry.formula if entry else guess_formula(frames, by, options))
    reading = {
        "trials": column_or_number(options.trials),
        "exposure": column_or_number(options.exposure),
        "history": frames[1] if len(frames) > 1 else None,
        "current": options.current,
        "scores": read_scores(options.scores),
        "weights": column_or_number(options.weights),
    }
    return Request(
        inputs, formula, by, {name: value for name, value in reading.items() if value is not None}
    )


def past_controls(request: Request) -> ControlGroups | None:
    """Return the historical groups of a request whose study has been read, if it has any."""
    reader = Reader(request.formula, request.data, **request.reading)
    if not (reader.parsed.groups or reader.history is not None):
        return None
    try:
        return read_controls(reader)
    except DataError:  # no row is historical
        return None
