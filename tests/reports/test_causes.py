import pytest

from mlski_plugin.reports.causes import in_a_line

PYTHON = """it exited with status 1 (see s.runs/3.2)
    return solve(mesh, error=1e-3)
           ^^^^^^^^^^^^^^^^^^^^^^^
  File "/home/ann/my models/beam.py", line 4, in solve
    raise RuntimeError("no")
FileNotFoundError: [Errno 2] No such file or directory: '/home/ann/my models/mesh.msh'"""
NGSPICE = """it exited with status 1 (see my study.runs/12)
Circuit: diode
doAnalyses: TRAN:  Timestep too small; time = 1e-09, timestep = 1.25e-21: trouble with node "out"
run simulation(s) aborted
Note: No ".plot", ".print", or ".fourier" lines; no simulations run"""
FORTRAN = """a signal ended it: Floating point exception (see s.runs/0)
Backtrace for this error:
#0  0x7f3a in ???
\tat /build/src/main.f90:12"""


@pytest.mark.parametrize(
    ("cause", "line"),
    [
        (PYTHON, "it exited with status 1: FileNotFoundError: [Errno 2] No such file or directory: 'mesh.msh'"),
        (NGSPICE, "it exited with status 1: " + " ".join(NGSPICE.splitlines()[2].split())),
        (FORTRAN, "a signal ended it: Floating point exception"),
        ("/data/ann/r.csv, line 3 says diverged", "r.csv, line 3 says diverged"),
        (r"C:\Users\ann\r.csv, line 3 says NaN", "r.csv, line 3 says NaN"),
        ("no server at http://127.0.0.1:4242/a/b; 3 m/s/s or 1/2/3", None),
        ("exit 1\nno \x1b[2Jmesh", r"exit 1: no \x1b[2Jmesh"),
        ("x" * 999, "x" * 239 + "…"),
    ],
)
def test_a_cause_is_one_line_without_frames_or_folders(cause, line):
    assert in_a_line(cause) == (line or cause)
