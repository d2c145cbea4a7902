"""Run tasks through joblib, with a progress bar where someone is watching."""

import sys
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

Answer = TypeVar("Answer")
_PATIENCE = 1  # seconds before a progress bar appears


def watched(items: Iterable[Answer], label: str, total: int | None = None) -> Iterable[Answer]:
    """Show a progress bar in a terminal or a notebook, once the work has taken a while."""
    shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(items, label, total, leave=False, disable=not shown, delay=_PATIENCE)


def run_tasks(
    work: Callable[..., Answer],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int,
    label: str,
    total: int,
) -> list[Answer]:
    """Return the answers in the tasks' order. Each task must carry its own seed."""
    answers = Parallel(n_jobs, return_as="generator")(delayed(work)(*task) for task in tasks)
    return list(watched(answers, label, total))
