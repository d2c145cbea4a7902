"""Run the long simulations: python -m tests.simulations [NAME ...] [--jobs N]

Each prints Markdown tables and its checks. The exit status is 1 if a check fails.
"""

import argparse
import importlib
import sys

from tests.verdicts import FAILURES

NAMES = (
    *("prentice", "leroux", "size", "other_sizes", "power", "limits", "covariates", "survival"),
    *("litters", "clusters", "random_studies"),
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
parser.add_argument("--jobs", type=int, default=-1, help="workers; every core by default")
options = parser.parse_args()
if unknown := set(options.names) - set(NAMES):
    parser.error(f"unknown: {', '.join(unknown)}")
for name in options.names or NAMES:
    print(f"\n## {name}\n", flush=True)
    importlib.import_module(f"tests.simulations.{name}").run(options.jobs)
print(f"\n{len(FAILURES)} checks failed.", *FAILURES, sep="\n")
sys.exit(bool(FAILURES))
