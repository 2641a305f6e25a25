"""``mlski study run``, with real processes."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import mlski_plugin as mlski
from mlski_plugin.cli import main
from mlski_plugin.studies.filed import FiledStudy
from mlski_plugin.studies.solving.driver import open_study
from mlski_plugin.surrogates.surrogate import Surrogate

INPUT = 'inputs.a = { distribution = "uniform", lower = 0, upper = 1 }'
COMMAND = 'command = ["sh", "solver.sh", "{{ a }}"]\ncopy = ["solver.sh"]'
#: The first run prints half a result and hangs, with a child that ignores SIGTERM.
HANGS = """
if mkdir ../../hung; then
  echo "value = 7"; (trap "" TERM; exec sleep 60) & echo $$ $! > pids; mv pids ../../pids; wait
fi
echo "value = $1"
"""
SERVER = """
import os, socket, time, umbridge
from aiohttp import web

class Model(umbridge.Model):
    def get_input_sizes(self, config): return [1]
    def get_output_sizes(self, config): return [1]
    def supports_evaluate(self): return True
    def __call__(self, x, config):
        fault = faults.pop(0) if faults else None
        if fault == "hang": time.sleep(60)
        if fault == "die": os._exit(1)
        return [[1, 2]] if fault == "error" else x

faults, run_app = [None, "error", "hang", "die"], web.run_app
listener = socket.create_server(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
web.run_app = lambda app, **_: run_app(app, sock=listener, print=None)
umbridge.serve_models([Model("forward")], max_workers=4)
"""
REPORT = Surrogate.report


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Surrogate, "report", lambda *_: None)  # Drawing is slow, and the example tests it.


def write(script='echo "value = $1"', settings="order = 2", solver=COMMAND):
    Path("solver.sh").write_text(script)
    Path("s.toml").write_text(f"{settings}\n{INPUT}\n[solver]\n{solver}")


def run(*flags):
    return main(["study", "run", "s.toml", *flags])


def started(*flags):
    start = "import signal, sys; from mlski_plugin.cli import main; "
    start += "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    return subprocess.Popen([sys.executable, "-c", start, "study", "run", "s.toml", *flags])


def mean(name="value"):
    return FiledStudy(Path("s.toml")).study.surrogate().mean()[name]


def until(condition):
    end = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.02)


def solvers_are_gone():
    try:
        pids = [pid for pid in map(int, Path("pids").read_text().split()) if psutil.pid_exists(pid)]
        return all(psutil.Process(pid).status() == psutil.STATUS_ZOMBIE for pid in pids)
    except psutil.NoSuchProcess:
        return False


def test_the_worked_example(monkeypatch):
    from scipy import integrate, stats

    monkeypatch.setattr(Surrogate, "report", REPORT)
    shutil.copytree(Path(__file__).parents[2] / "docs" / "beam", "beam")
    assert main(["study", "run", "beam/beam.toml", "--jobs", "4"]) == 0
    assert "deflection" in Path("beam/beam.html").read_text(encoding="utf-8")
    # Castigliano's theorem, averaged over the height.
    bending = integrate.dblquad(lambda x, h: (2 - x) ** 2 / (h + (0.06 - h) * x / 2) ** 3, 0.09, 0.11, 0, 2)[0] / 0.02
    exact = 1000 * 12 / 0.05 * bending * stats.lognorm(0.05, scale=2.718281828459045**-26.07).mean()
    assert FiledStudy(Path("beam/beam.toml")).study.surrogate().mean()["deflection"] == pytest.approx(exact, rel=1e-4)


def test_a_run_that_always_fails_is_retried_then_skipped(capsys):
    write('case $PWD in */3|*/3.*) echo "value = 9"; echo boom >&2; exit 4;; esac; echo "value = $1"', "batch = 8")
    Path("s.toml").write_text("max_evaluations = 12\n" + Path("s.toml").read_text())
    assert run("-j3", "--retries", "2") == 0
    assert "Skipped run 3: it exited with status 4" in capsys.readouterr().err
    assert sorted(each.name for each in Path("s.runs").glob("3*")) == ["3", "3.2", "3.3"]
    assert FiledStudy(Path("s.toml")).study.failures[0].cause.endswith("boom")
    assert mean() == pytest.approx(0.5, abs=1e-4)


def test_a_broken_solver_stops_the_study(capsys):
    write("echo no licence", "max_evaluations = 50")
    assert run("--retries", "0") == 1
    assert "no licence" in capsys.readouterr().err
    assert len(list(Path("s.runs").glob("[0-9]*"))) == 5


def test_a_time_out_ends_the_group_and_a_grid_cannot_skip(capsys):
    write(HANGS, solver=f"{COMMAND}\ntimeout = 1")
    assert run("--retries", "0") == 1
    error = capsys.readouterr().err
    assert "cannot skip" in error and "timed out after 1 s" in error
    until(solvers_are_gone)
    assert run() == 0
    assert mean() == pytest.approx(0.5)


@pytest.mark.parametrize("how", ["Ctrl-C", "kill", "kill with the supervisor"])
def test_an_interrupted_study_leaves_no_solver_and_resumes(how, capsys):
    write(HANGS)
    with started() as process:
        try:
            until(Path("pids").exists)
            assert run() == 2 and "another mlski study run" in capsys.readouterr().err
            if how == "Ctrl-C":
                assert main(["study", "status", "s.toml"]) == 0
                assert "0 runs finished, 5 pending" in capsys.readouterr().out
                process.send_signal(signal.SIGINT)
                assert process.wait(30) == 130
            elif how != "kill":
                process.send_signal(signal.SIGSTOP)
                psutil.Process(process.pid).children()[0].kill()
        finally:
            process.kill()
    if how != "kill with the supervisor":
        until(solvers_are_gone)
    assert run() == 0
    until(solvers_are_gone)
    assert mean() == pytest.approx(0.5)


@pytest.mark.parametrize("moved", [False, True])
def test_a_result_on_disk_is_picked_up_only_for_its_own_point(monkeypatch, moved):
    def interrupt(*_):
        raise KeyboardInterrupt

    write()
    with monkeypatch.context() as patch:
        patch.setattr(FiledStudy, "store", interrupt)
        assert run() == 130
    if moved:
        os.remove("s.sqlite")
        Path("s.toml").write_text(Path("s.toml").read_text().replace("upper = 1", "upper = 3"))
    assert run() == 0
    assert Path("s.runs/0.2").exists() == moved
    assert mean() == pytest.approx(1.5 if moved else 0.5)


def test_a_forgotten_run_is_made_again():
    write()
    assert run() == main(["study", "forget", "s.toml", "0"]) == run() == 0
    assert Path("s.runs/0.2/stdout.log").exists()


def test_resuming_with_other_jobs_keeps_the_rounds():
    write(settings="max_evaluations = 200")
    assert [open_study(Path("s.toml"), jobs).study._planner._batch for jobs in (8, 1)] == [64, 64]
    assert mlski.Study.from_file("s.toml")._planner._batch == 64


def test_init_reports_a_faulty_solver_table(cli):
    inputs = '[inputs.x]\ndistribution = "normal"\nmean = 0\nstd = 1\n'
    Path("s.toml").write_text(inputs + '[solver]\ncommand = ["echo", "{{ x }}", "{{ lenght }}"]\n')
    status, _, errors = cli("study", "init", "s.toml")
    assert status and "lenght" in errors and not Path("s.sqlite").exists()


def test_a_function_with_a_series():
    Path("model.py").write_text("def f(x):\n    print('y = 9')\n    return {'y': [x['a'], 2 * x['a']]}")
    write(settings='order = 2\noutputs = [{ name = "y", length = 2 }]', solver='python = "model.py:f"')
    assert run("-j2") == 0
    assert mean("y") == pytest.approx([0.5, 1])


def test_labels_stay_text():
    labels = ["$(touch x); a b", "{{ a }}"]
    inputs = f'inputs.b = {{ distribution = "categorical", labels = {json.dumps(labels)} }}'
    write('echo "$2" > got; echo "value = $1"', f"order = 2\n{inputs}", COMMAND.replace('}}"]', '}}", "{{ b }}"]'))
    assert run("-j2") == 0
    assert {each.read_text().strip() for each in Path("s.runs").glob("*/got")} == set(labels)


def test_a_server_that_errs_hangs_and_dies(capsys):
    pytest.importorskip("umbridge")
    with subprocess.Popen([sys.executable, "-c", SERVER], stdout=subprocess.PIPE) as server:
        try:
            url = f"http://127.0.0.1:{int(server.stdout.readline())}"
            write(settings="max_evaluations = 20", solver=f'umbridge = "{url}"\ntimeout = 5')
            assert run("--retries", "0") == 1
        finally:
            server.kill()
    assert "the solver is unavailable" in capsys.readouterr().err
    filed = FiledStudy(Path("s.toml"))
    causes = [each.cause for each in filed.study.failures]
    for cause, part in zip(causes, ["InvalidOutput", "timed out", "ConnectionError", "no UM-Bridge"], strict=True):
        assert part in cause
    assert filed.progress() == "1 run finished, 19 pending"


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as made:
        yield made


def test_a_dask_cluster(cluster):
    write('ps -o ppid= -p $PPID > worker; echo "value = $1"')
    assert run("--scheduler", cluster.scheduler_address) == 0
    used = {int(each.read_text()) for each in Path("s.runs").glob("*/worker")}
    assert used and used <= {each.pid for each in cluster.workers.values()}
    assert mean() == pytest.approx(0.5)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["Ctrl-C", "lost worker"])
def test_an_interrupted_cluster_leaves_no_solver(cluster, how):
    write(f"ps -o ppid= -p $PPID > worker\n{HANGS.replace('mv pids', 'cp worker ../..; mv pids')}")
    with started("--scheduler", cluster.scheduler_address) as process:
        try:
            until(Path("pids").exists)
            if how == "Ctrl-C":
                process.send_signal(signal.SIGINT)
            else:
                os.kill(int(Path("worker").read_text()), signal.SIGKILL)
            assert process.wait(60) == (130 if how == "Ctrl-C" else 0)
        finally:
            process.kill()
    until(solvers_are_gone)
    assert run() == 0
    assert mean() == pytest.approx(0.5)
