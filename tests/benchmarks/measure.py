"""Time and memory of one call."""

import subprocess
import sys
import time
import tracemalloc


def race(*calls, rounds=5, budget=1.5):
    """Return each call's best time. They take turns, so that a busy spell slows them all."""
    best, spent = [float("inf")] * len(calls), 0
    while rounds > 0 or spent < budget:
        rounds -= 1
        for place, call in list(enumerate(calls))[:: 1 if rounds % 2 else -1]:
            start = time.perf_counter()
            call()
            taken = time.perf_counter() - start
            best[place], spent = min(best[place], taken), spent + taken
    return best


def seconds(call):
    return race(call, budget=0.7)[0]


def megabytes(call):
    """Return the most memory that a call allocates at once."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def process_megabytes(code):
    """Return the peak resident size of a new process, libraries included. It needs Linux."""
    report = "print(next(l for l in open('/proc/self/status') if l.startswith('VmHWM')).split()[1])"
    return (
        int(subprocess.check_output([sys.executable, "-c", f"{code}\n{report}"]).split()[-1])
        * 1024
        / 1e6
    )
