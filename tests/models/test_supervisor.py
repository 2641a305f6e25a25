"""A run is over when all its processes are, whatever started them."""

import sys

import psutil
import pytest

from mlski_plugin.models.solvers.folders import claimed
from mlski_plugin.models.solvers.solver import Command
from mlski_plugin.models.solvers.templates import Template

#: It prints a first step, and its result once a file appears.
SLOW = "echo $$ > pid; echo y = 1; until [ -e go ]; do sleep 0.02; done; echo y = 2"


def launched(tmp_path, script, options="", then="", timeout=None):
    """A run of a shell script by a Python launcher, which passes on no descriptor of ours."""
    code = f"import subprocess, sys; p = subprocess.Popen(['sh', '-c', sys.argv[1]], {options}); {then}"
    words = [Template(word, "command", []) for word in (sys.executable, "-S", "-c", code, script)]
    with claimed(tmp_path) as folders:
        attempt = folders.new(0, "")
        Command({}, {}, "stdout.log", timeout, words).execute(attempt.path, {})
    return attempt


def test_a_solver_that_outlasts_its_launcher_gives_no_result_and_is_ended(tmp_path):
    attempt = launched(tmp_path, SLOW)
    assert "still running" in attempt.ending()["cause"] and attempt.ending()["outage"]
    pid = int((attempt.path / "pid").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc")
def test_a_solver_in_a_session_of_its_own_is_noticed_too(tmp_path):
    attempt = launched(tmp_path, SLOW, "start_new_session=True")
    (attempt.path / "go").touch()
    assert "still running" in attempt.ending()["cause"]


def test_a_daemon_that_does_not_write_the_results_is_left_alone(tmp_path):
    attempt = launched(tmp_path, SLOW, "start_new_session=True, stdout=subprocess.DEVNULL")
    (attempt.path / "go").touch()
    assert attempt.ending()["cause"] is None


def test_a_child_that_ends_soon_after_is_waited_for(tmp_path):
    attempt = launched(tmp_path, "echo y = 1; sleep 0.3; echo y = 2")
    assert attempt.ending()["cause"] is None and (attempt.path / "stdout.log").read_text().endswith("y = 2\n")


def test_a_wrapped_solver_has_its_grace_period(tmp_path):
    script = f"trap 'sleep 0.3; touch returned; exit' TERM; {SLOW}"
    attempt = launched(tmp_path, script, then="p.wait()", timeout=1)
    assert "timed out" in attempt.ending()["cause"] and (attempt.path / "returned").exists()
