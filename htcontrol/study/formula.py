"""Split `response ~ terms | history` into its parts. Nothing here evaluates anything."""

import ast
import re
import warnings
from dataclasses import dataclass
from functools import lru_cache

from htcontrol.errors import DataError

_EXAMPLE = "Write it like 'tumors ~ dose | historical'."
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_LONGEST = 2000


@dataclass(frozen=True)
class Formula:
    """The three sides of a formula, as text."""

    text: str
    response: str
    terms: str
    groups: tuple[str, ...]  # the columns after the bar
    offset: str = ""  # the code inside R's `offset(...)`


def quote(name: object) -> str:
    """Write a column's name so that a formula reads it as a name, whatever it holds."""
    text = str(name)
    return text if text.isascii() and column_name(text) == text else f"Q({text!r})"


def split_top(text: str, separators: str) -> list[str]:
    """Split at separators that are outside brackets and quotes."""
    pieces, start, waiting = [], 0, []
    for match in re.finditer(rf"{_STRING}|\S", text, re.DOTALL):
        mark = match.group()
        if mark in ("'", '"'):
            raise DataError(f"The formula {text!r} has a quote that is never closed.")
        if mark in _CLOSERS:
            waiting.append(_CLOSERS[mark])
        elif mark in _CLOSERS.values() and (not waiting or waiting.pop() != mark):
            raise DataError(f"The formula {text!r} has a {mark!r} that closes nothing.")
        elif not waiting and len(mark) == 1 and mark in separators:
            pieces.append(text[start : match.start()].strip())
            start = match.end()
    if waiting:
        raise DataError(f"The formula {text!r} lacks a closing {waiting[-1]!r}.")
    return [*pieces, text[start:].strip()]


def expression(code: str) -> ast.expr:
    """Parse one Python expression of a formula."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise DataError(
            f"{code!r} in the formula cannot be read. Put a column's name that has spaces or "
            'signs in Q("..."), as in Q("dose (ppm)").'
        ) from None


def _named(node: ast.AST) -> str | None:
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and _named(node.func) == "Q" and len(node.args) == 1:
        argument = node.args[0]
        if isinstance(argument, ast.Constant) and isinstance(argument.value, str):
            return argument.value
    return None


@lru_cache(maxsize=512)
def column_name(code: str) -> str | None:
    """Return the column that `name` or `Q("name")` stands for; None for anything else."""
    try:
        return _named(expression(code))
    except DataError:
        return None


@lru_cache(maxsize=512)
def names_in(code: str) -> tuple[str, ...]:
    """Return the variables that an expression reads, from left to right."""
    found: list[str] = []
    waiting: list[ast.AST] = [expression(code)]
    while waiting:
        node = waiting.pop()
        if (name := _named(node)) is not None:
            found.append(name)
        else:
            waiting.extend(reversed(list(ast.iter_child_nodes(node))))
    return tuple(dict.fromkeys(found))


def from_r(code: str) -> str:
    """Respell R's powers and `as.factor`, outside quotes."""
    spellings = {"^": "**", "as.factor": "factor"}
    pattern = rf"{_STRING}|\^(?=\s*[-(.\d])|\bas\.factor\b"
    return re.sub(pattern, lambda match: spellings.get(match[0], match[0]), code)


def parse(formula: object) -> Formula:
    """Split a formula, and check its shape."""
    if not isinstance(formula, str):
        raise DataError(f"The formula must be text, not a {type(formula).__name__}. {_EXAMPLE}")
    if len(formula) > _LONGEST:
        raise DataError(f"The formula is longer than {_LONGEST:,} characters. {_EXAMPLE}")
    return _parse(formula)


@lru_cache(maxsize=128)
def _parse(formula: str) -> Formula:
    def unquote(match: re.Match[str]) -> str:
        return match.group() if match.group(1) is None else f"Q({match.group(1)!r})"

    text = from_r(re.sub(rf"{_STRING}|`([^`]*)`", unquote, formula.replace("\n", " ")))
    if random := re.search(r"\(\s*1\s*\|\s*([\w.]+)\s*\)", re.sub(_STRING, "", text)):
        raise DataError(
            f"{random[0]!r} is how lme4 writes a random study. Here each study's background is "
            f"random already, and its labels come after one bar: 'tumors ~ dose | {random[1]}'."
        )
    sides = split_top(text, "~")
    if len(sides) != 2 or not sides[0]:
        raise DataError(f"The formula {formula!r} needs a response and one '~'. {_EXAMPLE}")
    terms, *after = split_top(sides[1], "|")
    if len(after) > 1 or len(split_top(sides[0], "|")) > 1:
        raise DataError(f"The formula {formula!r} may have one '|', after the terms. {_EXAMPLE}")
    if not terms or after == [""]:
        raise DataError(f"The formula {formula!r} has an empty side. {_EXAMPLE}")
    groups = []
    for piece in split_top(after[0], "+:") if after else []:
        name = column_name(piece)
        if name is None:
            raise DataError(f"After the '|' comes a column's name, not {piece!r}. {_EXAMPLE}")
        groups.append(name)
    pieces = split_top(terms, "+")
    offsets = [piece for piece in pieces if re.fullmatch(r"offset\s*\(.*\)", piece)]
    if offsets:
        terms = " + ".join(piece for piece in pieces if piece not in offsets) or "1"
    offset = " + ".join(piece.removeprefix("offset").strip() for piece in offsets)
    return Formula(formula.strip(), sides[0], terms, tuple(groups), offset)
