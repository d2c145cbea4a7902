"""What `htcontrol test` and `htcontrol report` do."""

from argparse import Namespace

import pandas as pd

from htcontrol.bioassay.screening import screen
from htcontrol.cli.reading import read_request
from htcontrol.errors import DataError
from htcontrol.litters.api import litter_trend_test
from htcontrol.report import printing, writing
from htcontrol.report.request import Request
from htcontrol.strata.api import mantel_haenszel
from htcontrol.trend.api import trend_test
from htcontrol.trend.comparison import compare_tests
from htcontrol.trend.result import TrendTest


def _analyse(request: Request, options: Namespace) -> TrendTest | pd.DataFrame:
    given, arguments = (request.formula, request.data), request.reading | request.settings
    if request.by:
        if options.all:
            raise DataError("--all compares the tests of one endpoint. Leave it out of a screen.")
        return screen(
            *given, request.by, request.adjust, options.jobs, method=request.method, **arguments
        )
    if options.all:
        return compare_tests(*given, **arguments)
    return trend_test(*given, method=request.method, **arguments)


def _clustered_example(request: Request, name: str, options: Namespace) -> str:
    if options.command != "test" or options.json or options.all:
        raise DataError(
            f"{options.source} is an example of {name}, which has only a summary here. Use it "
            "from Python."
        )
    test = mantel_haenszel if name == "mantel_haenszel" else litter_trend_test
    return str(test(request.formula, request.data).summary())


def run(options: Namespace) -> tuple[str, list[str]]:
    """Do what was asked. Return the output, and what reading the files changed."""
    request = read_request(options)
    notes = [note.text for each in request.inputs for note in each.notes if not note.warning]
    return _answer(request, options), notes


def _answer(request: Request, options: Namespace) -> str:
    entry = request.inputs[0].bundled
    if entry is not None and entry.test != "trend_test":
        return _clustered_example(request, entry.test, options)
    if options.command == "test":
        result = _analyse(request, options)
        return printing.as_json(result) if options.json else printing.as_text(result, request.by)

    target = writing.check_target(options.output, [each.path for each in request.inputs])
    result = _analyse(request, options)
    if target.suffix.lower() in writing.PAGES:
        from htcontrol.report.document import render  # only a report waits for the plots to load

        content = render(request, result).encode()
    else:
        table = result.to_frame() if isinstance(result, TrendTest) else result
        content = writing.table_bytes(table, target.suffix.lower())
    writing.write_output(target, content)
    return printing.as_json(result) if options.json else f"Wrote {options.output}"
