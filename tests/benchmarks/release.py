"""Today's code beside the first release's, unpacked from git, on the same data."""

import io
import subprocess
import sys
import tarfile
import tempfile

import pandas as pd

from tests.examples import ROOT
from tests.verdicts import check, show

RELEASE = "48e2520"
SETUP = """
import htcontrol as ht
rats = ht.datasets.load("mammary_adenoma")
"""
# The work, and how many times the release's speed it should reach.
GOALS = {"The default test": ('ht.trend_test("tumors ~ dose | historical", rats)', 5)}
_TIMER = """
import timeit
timer = timeit.Timer({call!r}, globals=globals())
first = timer.timeit(1)
print(min(timer.repeat(max(1, min(200, int(2 / first))), 1)))
"""


def seconds(folder, call):
    """Time a warm call in a process that imports the package from `folder`."""
    code = f"import sys; sys.path.insert(0, {str(folder)!r})\n{SETUP}{_TIMER.format(call=call)}"
    return float(subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], cwd=folder))


def run(jobs):
    archive = subprocess.check_output(["git", "archive", RELEASE, "htcontrol"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        rows = []
        for name, (call, goal) in GOALS.items():
            then, now = seconds(folder, call), seconds(ROOT, call)
            rows.append((name, 1e3 * then, 1e3 * now, then / now, goal))
    table = pd.DataFrame(rows, columns=["work", "release, ms", "today, ms", "ratio", "goal"])
    show(f"Beside release {RELEASE}", table, 1)
    for name, _, _, ratio, goal in rows:
        check(f"{name}: {ratio:.1f} times the release's speed; the goal is {goal}", ratio >= goal)
