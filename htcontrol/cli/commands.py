"""Send each command to its analysis."""

from argparse import Namespace

from htcontrol.cli import others, trend
from htcontrol.cli.output import deliver
from htcontrol.cli.reading import is_send_source, is_transport, read_request
from htcontrol.report import writing

_EXAMPLES = {"litter_trend_test": "litters", "mantel_haenszel": "clusters"}


def run(options: Namespace) -> tuple[str, list[str]]:
    """Do what was asked. Return the output, and what reading the files changed."""
    if options.output is not None:
        writing.check_target(options.output, [options.source, *(options.history or ())])
    testing = options.command in ("test", "report")
    as_table = options.formula and is_transport(options.source)
    if testing and is_send_source(options.source) and not as_table:
        from htcontrol.cli import send  # which loads the models

        return deliver(send.answer(options), options), []
    request = read_request(options)
    notes = [note.text for each in request.inputs for note in each.notes if not note.warning]
    entry = request.inputs[0].bundled
    if testing and entry is not None and entry.test in _EXAMPLES:
        answer = others.example(request, _EXAMPLES[entry.test], options)
    else:
        answer = trend.answer(request, options) if testing else others.answer(request, options)
    return deliver(answer, options), notes
