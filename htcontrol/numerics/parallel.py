"""Run tasks through joblib, with a progress bar where someone is watching."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

Answer = TypeVar("Answer")
_PATIENCE = 1  # seconds before a progress bar appears


def run_tasks(
    work: Callable[..., Answer], tasks: Sequence[tuple[Any, ...]], n_jobs: int, label: str
) -> list[Answer]:
    """Return the answers in the tasks' order. Each task must carry its own seed."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    answers = Parallel(n_jobs, return_as="generator")(delayed(work)(*task) for task in tasks)
    return list(tqdm(answers, label, len(tasks), leave=False, disable=not watched, delay=_PATIENCE))
