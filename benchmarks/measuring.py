"""Timing, memory and tables, shared by the benchmarks."""

import platform
import re
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

from tabulate import tabulate

from mlski_plugin.support.threads import thread_count


def best_times(*calls, repeats=5):
    """The shortest time of each call. They take turns, so a busy spell hits all of them alike."""
    best = [float("inf")] * len(calls)
    for _ in range(repeats):
        for index, call in enumerate(calls):
            time.sleep(0.2)  # OpenMP and BLAS threads spin for a while after their work.
            started = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - started)
    return best


def in_fresh_process(setup, statement):
    """Seconds that the statement takes, and the process's peak bytes before and after it (Linux)."""
    code = f"""
import time
def peak():
    return 1024 * int(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
{setup}
before, started = peak(), time.perf_counter()
{statement}
print(time.perf_counter() - started, before, peak())
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return tuple(map(float, result.stdout.split()))


def duration(seconds):
    unit, scale = next((unit, scale) for unit, scale in (("s", 1), ("ms", 1e-3), ("µs", 0)) if seconds >= scale)
    return f"{seconds / (scale or 1e-6):.3g} {unit}"


def markdown(rows, headers):
    return tabulate(rows, headers, tablefmt="github", disable_numparse=True)


def fill(path, tables):
    """Put each table between its marker, such as ``<!-- wins -->``, and the next ``<!-- end -->``."""
    page = path.read_text(encoding="utf-8")
    for marker, table in tables.items():
        between = re.compile(rf"(<!-- {marker} -->\n).*?(<!-- end -->)", flags=re.DOTALL)
        page = between.sub(lambda found, table=table: f"{found[1]}\n{table}\n\n{found[2]}", page)
    path.write_text(page, encoding="utf-8")


def publish(page, marker, table):
    """Print a table, and put it into a page of the docs."""
    print(f"\n{marker}\n\n{table}", flush=True)
    fill(Path(__file__).parent.parent / "docs" / f"{page}.md", {marker: table})


def machine(*packages):
    info = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    name = next((line.split(": ")[1] for line in info if line.startswith("model name")), platform.machine())
    versions = ", ".join(f"{each} {version(each)}" for each in ("numpy", "chaospy", *packages))
    return f"{name}, {thread_count()} cores, Python {platform.python_version()}, {versions}"
