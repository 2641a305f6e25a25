"""How busy `mlski study run --jobs 8` keeps its workers, with a solver that sleeps.

Run times are log-uniform over a factor of ten, and set by an input. The share is the time slept, over 8 times the
time from the first solver's start to the last one's end. Usage: python benchmarks/busy.py [SHORTEST_SECONDS [BATCH]]
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

JOBS, RUNS = 8, 192
SOLVER = """
import json, math, sys, time
x = json.load(open("inputs.json"))
start = time.time()
time.sleep(float(sys.argv[1]) * 10 ** x["a"])
print(json.dumps({"value": math.exp(x["a"] * x["b"]) + math.sin(3 * x["c"] + x["d"]), "span": [start, time.time()]}))
"""


def busy_share(shortest, batch):
    command = [sys.executable, "-S", "solver.py", str(shortest), "inputs.json"]
    lines = ["rtol = 0", f"max_evaluations = {RUNS}", f"batch = {batch}" if batch else ""]
    lines += [f'inputs.{name} = {{ distribution = "uniform", lower = 0, upper = 1 }}' for name in "abcd"]
    lines += ["[solver]", f"command = {json.dumps(command)}", 'copy = ["solver.py"]']
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "solver.py").write_text(SOLVER)
        (folder / "busy.toml").write_text("\n".join(lines))
        run = [sys.executable, "-m", "mlski_plugin", "study", "run", "busy.toml", "--jobs", str(JOBS)]
        subprocess.run(run, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        starts, ends = zip(*(json.loads(log.read_text())["span"] for log in folder.glob("busy.runs/*/stdout.log")))
    return len(starts), (sum(ends) - sum(starts)) / (JOBS * (max(ends) - min(starts)))


if __name__ == "__main__":
    shortest, batch = float(sys.argv[1]) if sys.argv[1:] else 1.0, int(sys.argv[2]) if sys.argv[2:] else None
    count, share = busy_share(shortest, batch)
    print(f"{count} runs of {shortest:g} to {10 * shortest:g} s, batch {batch or 'by default'}: {share:.1%} busy")
