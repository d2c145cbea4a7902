"""Run R, where it is installed."""

import shutil
import subprocess

import numpy as np


def has_r(*packages):
    code = "".join(f"library({package});" for package in packages) + "cat(1)"
    found = shutil.which("Rscript")
    return bool(found) and not subprocess.run([found, "-e", code], capture_output=True).returncode


def run_r(code, **vectors):
    """Define some numeric vectors, run the code, and return the numbers of its last expression."""
    lines = [
        f"{name} <- c({', '.join(map(repr, np.asarray(v, float).tolist()))})"
        for name, v in vectors.items()
    ]
    script = "\n".join(
        [*lines, f"cat(sprintf('%.17g', suppressWarnings(suppressMessages({{{code}}}))))"]
    )
    done = subprocess.run(["Rscript", "-"], input=script + "\n", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return np.array(done.stdout.split(), float)
