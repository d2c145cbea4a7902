"""Summaries in statsmodels' look. Users' labels stay text in every format."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

from htcontrol.storage import Stored

WIDTH = 78
_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}

Fact = tuple[str, object]


class Block(NamedTuple):
    """One table. Without a header, its rows are two facts side by side."""

    header: Sequence[str] | None
    rows: Sequence[Sequence[str]]


def facts(left: Sequence[Fact], right: Sequence[Fact]) -> Block:
    """Set two lists of labelled values side by side."""
    sides = ([(f"{label}:", str(value)) for label, value in side] for side in (left, right))
    return Block(None, [(*a, *b) for a, b in zip_longest(*sides, fillvalue=("", ""))])


def inert(text: str) -> str:
    """Keep a spreadsheet from reading text as a formula."""
    risky = text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r")
    return (
        "'" + text
        if risky and not re.fullmatch(r"[-+]?([\d.]+(e[-+]?\d+)?%?|inf)?", text)
        else text
    )


def _text(block: Block) -> list[str]:
    if block.header is None:
        widths = [max(len(row[i]) + len(row[i + 1]) + 1 for row in block.rows) for i in (0, 2)]
        left = max(widths[0], min(WIDTH // 2 - 2, WIDTH - 3 - widths[1]))
        right = max(widths[1], WIDTH - 3 - left)
        if left + right + 3 > WIDTH:  # too long to stand side by side
            pairs = [row[i : i + 2] for i in (0, 2) for row in block.rows if row[i]]
            return [f"{label} {value.rjust(WIDTH - len(label) - 1)}" for label, value in pairs]
        return [
            f"{a}{b.rjust(left - len(a))}   {c}{d.rjust(right - len(c))}".rstrip()
            for a, b, c, d in block.rows
        ]
    rows = [block.header, *block.rows]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    gap = max(2, min(12, (WIDTH - first - sum(widths)) // max(len(widths), 1)))
    first = max(first, WIDTH - sum(widths) - gap * len(widths))
    lines = [
        row[0].ljust(first)
        + "".join(c.rjust(w + gap) for c, w in zip(row[1:], widths, strict=True))
        for row in rows
    ]
    return [line.rstrip() for line in (lines[0], "-" * len(lines[0]), *lines[1:])]


def _html(block: Block) -> str:
    def row(cells: Sequence[str], heads: Iterable[int]) -> str:
        tags = ["th" if i in heads else "td" for i in range(len(cells))]
        pairs = zip(tags, cells, strict=True)
        return "<tr>" + "".join(f"<{t}>{html.escape(c)}</{t}>" for t, c in pairs) + "</tr>"

    if block.header is None:
        rows = [row(cells, (0, 2)) for cells in block.rows]
        return "\n".join(['<table class="simpletable facts">', *rows, "</table>"])
    head = f"<thead>{row(block.header, range(len(block.header)))}</thead>"
    rows = [row(cells, (0,)) for cells in block.rows]
    return "\n".join(['<table class="simpletable">', head, *rows, "</table>"])


def _escape_latex(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in text)


def _latex(block: Block) -> str:
    def row(cells: Sequence[str]) -> str:
        return " & ".join(map(_escape_latex, cells)) + r" \\"

    columns = "lrlr" if block.header is None else "l" + "r" * (len(block.header) - 1)
    head = [] if block.header is None else [row(block.header), r"\hline"]
    body = [r"\hline", *head, *map(row, block.rows), r"\hline"]
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}", ""])


class Summary(Stored, statsmodels_summary.Summary):
    """A title, a leading paragraph, tables and numbered notes, as text, HTML, LaTeX or CSV."""

    def __init__(
        self, title: str, blocks: Sequence[Block], notes: Iterable[str], lead: str = ""
    ) -> None:
        super().__init__()
        self.title, self.blocks, self.notes, self.lead = title, blocks, list(notes), lead
        self.tables = [SimpleTable([list(row) for row in rows], header) for header, rows in blocks]

    def __repr__(self) -> str:
        return self.as_text()

    def _numbered(self) -> list[str]:
        notes = [*self.notes, *filter(None, [self.extra_txt])]
        return [f"[{number}] {note}" for number, note in enumerate(notes, 1)]

    def as_text(self) -> str:
        """Return the summary as plain text."""
        tables = [_text(block) for block in self.blocks]
        rule = "=" * max(WIDTH, *(len(line) for table in tables for line in table))
        lines = [self.title.center(len(rule)).rstrip(), rule]
        if self.lead:
            lines += [*textwrap.wrap(self.lead, WIDTH, break_on_hyphens=False), rule]
        for table in tables:
            lines += [*table, rule]
        for note in self._numbered():
            lines += textwrap.wrap(note, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return the summary as HTML."""
        notes = "<br>\n".join(map(html.escape, self._numbered()))
        title = f"<p><strong>{html.escape(self.title)}</strong></p>"
        title += f"\n<p>{html.escape(self.lead)}</p>" * bool(self.lead)
        return "\n".join([title, *map(_html, self.blocks), f"<p>{notes}</p>"])

    def as_latex(self) -> str:
        """Return the summary as LaTeX."""
        title = rf"\textbf{{{_escape_latex(self.title)}}}"
        title += f"\n\n{_escape_latex(self.lead)}" * bool(self.lead)
        tables = [r"\begin{center}", title, "", *map(_latex, self.blocks), r"\end{center}"]
        return "\n".join([*tables, *("\n" + _escape_latex(note) for note in self._numbered())])

    def as_csv(self) -> str:
        """Return the summary as comma-separated values."""
        rows: list[Sequence[str]] = [[self.title], *[[self.lead]] * bool(self.lead)]
        for block in self.blocks:
            rows += [block.header or [], *block.rows, []]
        text = io.StringIO()
        rows += [[note] for note in self._numbered()]
        csv.writer(text, lineterminator="\n").writerows([map(inert, row) for row in rows])
        return text.getvalue()

    def _state(self) -> dict[str, Any]:
        state = {"title": self.title, "notes": self.notes, "extra_txt": self.extra_txt}
        return state | {"blocks": [tuple(block) for block in self.blocks], "lead": self.lead}

    @classmethod
    def _restored(cls, state: dict[str, Any]) -> "Summary":
        blocks = [Block(*block) for block in state["blocks"]]
        summary = cls(state["title"], blocks, state["notes"], state["lead"])
        summary.extra_txt = state["extra_txt"]
        return summary


class Result(Stored):
    """A result that shows its summary when printed, and in a notebook."""

    def summary(self) -> Summary:
        """Summarize the result."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
