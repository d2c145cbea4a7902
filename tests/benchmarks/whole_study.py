"""From SEND files to a report: 500 animals, and ten earlier studies as large."""

import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from tests.benchmarks.measure import process_megabytes
from tests.send_packages import domains, many_findings, write
from tests.verdicts import check, show


def _report(findings):
    """Return the seconds and the megabytes of the whole command, in a new process."""
    with tempfile.TemporaryDirectory() as name:
        design = {"doses": (0, 10, 30, 100, 300), "findings": many_findings(findings)}
        *past, study = (
            str(write(Path(name, str(year)), domains(f"S{year}", year, **design)))
            for year in range(2015, 2026)
        )
        command = ["report", study, "--history", *past, "-o", f"{name}/report.html"]
        start = time.perf_counter()
        peak = process_megabytes(f"from htcontrol.cli import main; assert main({command}) == 0")
        return time.perf_counter() - start, peak


def run(jobs):
    if sys.platform != "linux":
        print("Skipped: the peak memory is read on Linux.")
        return
    table = pd.DataFrame([(n, *_report(n)) for n in (300, 3000)], columns=["findings", "s", "MB"])
    show("One run each", table, 0)
    (_, seconds, peak), growth = table.iloc[0], (table.iloc[1] / table.iloc[0])[["s", "MB"]].max()
    check(
        f"300 findings take {seconds:.0f} s and {peak:.0f} MB; the goal is 30 s and 1 GB",
        seconds <= 30 and peak <= 1000,
    )
    check(f"ten times the findings cost {growth:.1f} times as much; the goal is 12", growth <= 12)
