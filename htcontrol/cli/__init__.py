"""The command line. Nothing heavy is imported until the arguments have been read."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from htcontrol.errors import DataError, MissingExtraError
from htcontrol.version import __version__

_EPILOG = """examples:
  htcontrol test pivalolactone
  htcontrol test study.csv --formula "tumors / animals ~ dose | historical"
  htcontrol report simulated_bioassay -o report.html
  htcontrol report study.xlsx --history controls.xlsx --by sex,organ,tumor -o report.html
"""
_FLAGS = {name: name.replace("_", "-") for name in (
    *("trials", "exposure", "history", "current", "scale", "time", "sheet", "encoding", "decimal"),
    *("method", "alternative", "on_conflict", "n_resamples", "by", "adjust", "term", "scores"),
    *("weights", "study_length", "k"),
)} | {"n_jobs": "jobs", "rng": "seed"}  # fmt: skip


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"htcontrol: error: {message}. See {self.prog} --help.\n")


def _add_shared(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("data").add_argument
    add("source", metavar="SOURCE", help="a file, - for standard input, or a bundled data set")
    add("--formula", metavar="F", help="'tumors ~ dose | historical'; by default from the headers")
    add("--trials", metavar="COL", help="the animals behind a proportion: a column or a number")
    add("--exposure", metavar="COL", help="the plates behind a count: a column or a number")
    add("--history", metavar="FILE", help="the historical controls, if they are in another file")
    add("--by", metavar="COL", action="append", help="screen the endpoints that these columns name")
    add("--current", metavar="LABEL", help="the current study's label")
    add("--term", metavar="TERM", help="the tested term; by default the first")
    add("--scores", metavar="S", help="doses for labels, as in Control=0,Low=1,High=2")
    add("--time", metavar="COL", help="each animal's time on study, for the poly-k adjustment")
    add("--study-length", metavar="T", type=float, help="the planned last day, for poly-k")
    add("--weights", metavar="COL", help="how often each row occurs")
    add("--sheet", metavar="NAME", help="the sheet of SOURCE")
    add("--history-sheet", metavar="NAME", help="the sheet of --history, or else of SOURCE")
    add("--encoding", metavar="NAME", help="of text files; detected by default")
    add("--decimal", metavar="SIGN", help="the decimal mark, where a file cannot show it")
    add = parser.add_argument_group("test").add_argument
    add("--method", metavar="M", default="exchangeable", help="a name or a symbol (exchangeable)")
    add(
        "--alternative",
        metavar="A",
        default="increasing",
        help="increasing (the default), decreasing or two-sided",
    )
    add("--no-calibrate", action="store_true", help="give asymptotic p-values")
    add("--calibrate", choices=["bootstrap"], help="resample in place of the two-part p-value")
    add("--n-resamples", metavar="N", type=int, help="9,999 by default, or 999 with covariates")
    add("--seed", metavar="N", type=int, default=0, help="of the resamples (0)")
    add("--on-conflict", metavar="WHAT", default="warn", help="warn, drop or ignore")
    add("--scale", metavar="S", help="X2 or a number: plates vary more than Poisson counts")
    add("--k", metavar="K", type=float, default=3, help="the power of poly-k (3)")
    add("--continuity", action="store_true", help="correct poly-k as the NTP does")
    add("--adjust", metavar="M", default="holm", help="for the endpoints of --by (holm)")
    add("--jobs", metavar="N", type=int, default=1, help="workers for --by (1)")
    add = parser.add_argument_group("output").add_argument
    add("--all", action="store_true", help="compare every test of the family")
    add("--json", action="store_true", help="print the result as JSON")


def _parser() -> argparse.ArgumentParser:
    look = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "epilog": _EPILOG,
        "allow_abbrev": False,
    }
    description = "Test for a dose-response trend, borrowing strength from historical controls."
    parser = _Parser("htcontrol", description=description, **look)  # type: ignore[arg-type]
    parser.add_argument("--version", action="version", version=f"htcontrol {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose in (("test", "print a trend test"), ("report", "write a report or a table")):
        usage = f"htcontrol {name} SOURCE [options]" + " -o FILE" * (name == "report")
        command = commands.add_parser(name, help=purpose, usage=usage, **look)  # type: ignore[arg-type]
        _add_shared(command)
    command.add_argument(
        "-o", "--output", metavar="FILE", required=True, help=".html, .csv or .xlsx"
    )
    return parser


def _in_flags(message: object) -> str:
    """Name the flags where a message names Python's arguments."""
    text = str(message).replace('scores={"Control": 0, ...}', "--scores Control=0,...")
    pattern = rf"(?<![\w'\"-])({'|'.join(_FLAGS)})=(?=([\w'\"])?)"
    return re.sub(pattern, lambda found: f"--{_FLAGS[found[1]]}{' ' * bool(found[2])}", text)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    options = _parser().parse_args(argv)
    try:
        from htcontrol.cli.commands import run

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            text, notes = run(options)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            print(f"htcontrol: warning: {_in_flags(message)}", file=sys.stderr)
        for note in notes:
            print(f"htcontrol: note: {_in_flags(note)}", file=sys.stderr)
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except (DataError, MissingExtraError) as error:
        print(f"htcontrol: error: {_in_flags(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
