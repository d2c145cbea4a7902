"""Tables and checks, as the simulations and the benchmarks print them."""

import argparse
import importlib
import sys

FAILURES = []


def show(title, frame, digits=3):
    """Print a frame as a Markdown table."""
    frame = frame.reset_index() if any(frame.index.names) else frame

    def cell(value):
        return f"{value:.{digits}f}" if isinstance(value, float) else str(value)

    print(f"{title}\n\n| " + " | ".join(map(str, frame.columns)) + " |")
    print("|---" * frame.shape[1] + "|")
    for row in frame.itertuples(index=False):
        print("| " + " | ".join(map(cell, row)) + " |")
    print(flush=True)


def check(claim, holds):
    """Print whether a claim holds, and remember it if not."""
    print(f"{'ok  ' if holds else 'FAIL'} {claim}", flush=True)
    if not holds:
        FAILURES.append(claim)


def size_bar(level, studies):
    """Return the largest simulated size to accept: 1.2 times the level, and two standard errors."""
    return 1.2 * level + 2 * (level * (1 - level) / studies) ** 0.5


def check_published(title, ours, published, n_ours, n_published):
    """Compare simulated rates with a paper's, allowing for the error of both."""
    middle = (ours + published) / 2
    error = (middle * (1 - middle) * (1 / n_ours + 1 / n_published)) ** 0.5
    gaps = (abs(ours - published) / error).dropna()
    within = int((gaps <= 3).sum())
    claim = (
        f"{title}: {within} of {len(gaps)} cells within 3 standard errors (worst {gaps.max():.1f})"
    )
    check(claim, within >= 0.95 * len(gaps))


def run_sections(package, names, description):
    """Run the modules named on the command line, or all; exit with 1 if a check failed."""
    parser = argparse.ArgumentParser(f"python -m {package}", description=description)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(names))
    parser.add_argument("--jobs", type=int, default=-1, help="workers; every core by default")
    options = parser.parse_args()
    if unknown := set(options.names) - set(names):
        parser.error(f"unknown: {', '.join(unknown)}")
    for name in options.names or names:
        print(f"\n## {name}\n", flush=True)
        importlib.import_module(f"{package}.{name}").run(options.jobs)
    print(f"\n{len(FAILURES)} checks failed.", *FAILURES, sep="\n")
    sys.exit(bool(FAILURES))
