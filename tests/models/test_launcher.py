"""One idle Python forks the supervisors of a thread's runs."""

import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from mlski_plugin.models.solvers.launcher import supervised
from mlski_plugin.models.solvers.supervisor import ENDED, RECORDS, STDOUT

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it forks")
#: Prints a variable, its folder, and its supervisor's parent.
SOLVER = "import os, psutil; print(os.environ.get('LICENCE'), os.getcwd(), psutil.Process(os.getppid()).ppid())"


def run(folder):
    (folder / RECORDS).mkdir(parents=True)
    supervised(folder, {"command": [sys.executable, "-c", SOLVER], "timeout": 60, "results": STDOUT, "returns": False})
    assert json.loads((folder / ENDED).read_text()) == {"cause": None, "status": 0}
    licence, place, launcher = (folder / STDOUT).read_text().split()
    assert os.path.samefile(place, folder)
    return licence, int(launcher)


def test_each_run_gets_the_present_environment_and_the_launcher_ends_with_its_thread(tmp_path, monkeypatch):
    with ThreadPoolExecutor(1) as thread:
        monkeypatch.setenv("LICENCE", "old")
        first, launcher = thread.submit(run, tmp_path / "0").result()
        monkeypatch.delenv("LICENCE")
        assert first == "old" and thread.submit(run, tmp_path / "1").result() == ("None", launcher)
    assert not psutil.pid_exists(launcher)


def test_a_launcher_that_was_killed_is_replaced(tmp_path):
    with ThreadPoolExecutor(1) as thread:
        (launcher := psutil.Process(thread.submit(run, tmp_path / "0").result()[1])).kill()
        os.waitid(os.P_PID, launcher.pid, os.WEXITED | os.WNOWAIT)
        assert thread.submit(run, tmp_path / "1").result()[1] != launcher.pid
