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
from mlski_plugin.reports.study import as_page
from mlski_plugin.studies.on_disk import FiledStudy
from mlski_plugin.studies.solving.driver import open_study
from mlski_plugin.studies.study import rounds_of

INPUT = 'inputs.a = { distribution = "uniform", lower = 0, upper = 1 }'
COMMAND = 'command = ["sh", "solver.sh", "{{ a }}"]\ncopy = ["solver.sh"]'
#: The first run prints half a result and hangs, with a child that ignores SIGTERM, in a process group of its own.
APART = f"'{sys.executable}' -S -c 'import os, time; os.setpgid(0, 0); open(\"apart\", \"w\"); time.sleep(60)'"
HANGS = f"""
if mkdir ../../hung; then
  echo "value = 7"; (trap "" TERM; exec {APART}) &
  until [ -e apart ]; do sleep 0.02; done; echo $$ $! > pids; mv pids ../../pids; wait
fi
echo "value = $1"
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, without_page):
    monkeypatch.chdir(tmp_path)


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

    monkeypatch.setattr("mlski_plugin.cli.run.as_page", as_page)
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


@pytest.mark.parametrize("value", ["3.4028235E+38", "0.1234+201", "what the study does not store"])
def test_a_result_that_cannot_be_used_is_retried_then_skipped(value, monkeypatch, capsys):
    if " " in value:
        store, value = FiledStudy.store, 1
        monkeypatch.setattr(FiledStudy, "store", lambda self, run, outputs: run == 3 or store(self, run, outputs))
    write(f'case $PWD in */3|*/3.2) echo "value = {value}";; *) echo "value = $1";; esac', "max_evaluations = 6")
    assert run("-j2") == 0
    assert "Skipped run 3" in capsys.readouterr().err and not Path("s.runs/3.3").exists()


@pytest.mark.parametrize("budget, fault", [(32, "exit 1"), (4, "echo value = 1e200; exit")])
def test_an_outage_skips_nothing(budget, fault, capsys):
    script = f'echo >> ../../calls; [ $(wc -l < ../../calls) -gt 3 ] && {{ {fault}; }}; echo "value = $1"'
    write(script, f"max_evaluations = {budget}")
    assert run("--retries", "0") == 1
    assert "had succeeded and now fails too" in capsys.readouterr().err
    assert FiledStudy(Path("s.toml")).progress() == f"3 runs finished, {budget - 3} pending"
    assert len(Path("calls").read_text()) <= 3 + 5 + 1


def test_a_resumed_study_skips_the_failures_of_the_model_as_an_unbroken_one_does(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    write('awk "BEGIN { if ($1 > 0.6) exit 1; print $1 }"', "max_evaluations = 16")
    with monkeypatch.context() as patch:
        patch.setattr(FiledStudy, "skip", interrupt)
        assert run("-j2", "--retries", "0") == 130
    beyond = [run for run, inputs in FiledStudy(Path("s.toml")).pending() if inputs["a"] > 0.6]
    assert run("--retries", "0") == 0
    filed = FiledStudy(Path("s.toml"))
    assert [each.index for each in filed.unfinished()[1]] == beyond and len(beyond) >= 5
    assert filed.finished == 16 - len(beyond)


def test_a_solver_that_can_only_repeat_itself_stops_the_study(monkeypatch, capsys):
    monkeypatch.setattr("mlski_plugin.studies.solving.driver._HOPELESS", 4)
    write('case $PWD in */[0-3]|*/[0-3].*) echo "value = $1";; esac', "batch = 4\nrtol = 1e-12\nmax_evaluations = 99")
    assert run("-j2", "--retries", "0") == 1
    assert "runs all failed" in capsys.readouterr().err


def test_a_run_that_is_cut_off_is_not_skipped(capsys):
    write('case $PWD in */1) kill $PPID; sleep 9;; esac; echo "value = $1"', "max_evaluations = 4")
    assert run("--retries", "0") == 1
    assert "no failure of the model" in capsys.readouterr().err
    assert not FiledStudy(Path("s.toml")).unfinished()[1]


def test_a_grid_goes_on_once_its_failed_runs_are_skipped(capsys):
    write('case $PWD in */3|*/3.*) exit 1;; esac; echo "value = $1"')
    assert run("-j2") == 1
    assert "mlski study skip --failed" in capsys.readouterr().err
    assert main(["study", "skip", "s.toml", "--failed"]) == run() == 0


def test_a_kernel_rule_of_fixed_order_skips_a_failed_run(capsys):
    write('case $PWD in */3|*/3.*) exit 1;; esac; echo "value = $1"', 'order = 3\nmethod = "kernel"')
    assert run("-j2", "--retries", "0") == 0
    assert "Skipped run 3" in capsys.readouterr().err
    assert mean() == pytest.approx(0.5, abs=1e-3)


def test_a_change_of_unit_stops_the_study_and_wastes_no_run(capsys):
    script = """echo $1 | awk '{ print "value =", ($1 < 0.6 ? 1000 * $1 " ps" : $1 " ns") }' """
    write(script, "max_evaluations = 8")
    study = Path("s.toml").read_text()
    assert run() == run("--retries", "0") == 1
    assert "in ns, not in ps" in capsys.readouterr().err and not FiledStudy(Path("s.toml")).unfinished()[1]
    Path("s.toml").write_text(f"{study}\nunits.value = {{ ps = 0.001, ns = 1 }}")
    assert run() == 2 and 'were read with "ps" = 1' in capsys.readouterr().err
    folders = set(Path("s.runs").iterdir())
    Path("s.toml").write_text(f"{study}\nunits.value = {{ ps = 1, ns = 1000 }}")
    assert run() == 0 and set(Path("s.runs").iterdir()) == folders
    assert mean() == pytest.approx(500, abs=0.1)


@pytest.mark.parametrize(("result", "status"), [("[1, 2]", 1), ("None", 0)])
def test_a_function_s_result_of_the_wrong_size_is_not_skipped(result, status):
    Path("model.py").write_text(f"import os\ndef f(x):\n    return {result} if os.getcwd()[-2:] == '/1' else x['a']")
    write(settings="max_evaluations = 4", solver='python = "model.py:f"')
    assert run("-j2", "--retries", "0") == status
    assert len(FiledStudy(Path("s.toml")).unfinished()[1]) == 1 - status


def test_a_function_may_leave_a_helper_behind():
    Path("model.py").write_text("import subprocess\ndef f(x):\n    subprocess.Popen(['sleep', '9'])\n    return x['a']")
    write(settings="order = 0", solver='python = "model.py:f"')
    assert run() == 0


def test_the_environment_names_the_folder_of_the_run(monkeypatch):
    monkeypatch.setenv("PWD", os.getcwd())
    Path("deck").write_text("{{ a }}\n")
    program = 'BEGIN { getline value < (ENVIRON["PWD"] "/deck"); print value }'
    write(settings="order = 1", solver=f"command = ['awk', '{program}']\ntemplates = ['deck']")
    assert run() == 0
    assert mean() == pytest.approx(0.5)


def test_an_edited_solver_is_reported_while_its_results_are_in_use(monkeypatch, capsys):
    def warns():
        assert run("-j2") == 0
        said = "the solver has changed (solver.sh)" in capsys.readouterr().err
        assert said == ("the solver has changed" in str(doubts.pop()))
        return said

    doubts = []
    monkeypatch.setattr("mlski_plugin.cli.run.as_page", lambda filed, _: doubts.append(filed.doubts()) or "")
    write("exit 1", "order = 1")
    assert run("-j2", "--retries", "0") == 1
    for script, expected in [("echo $1", False), ("echo $1", False), ("echo 2", True), ("echo 2", True)]:
        write(script, "order = 1")
        assert warns() == expected
    assert main(["study", "forget", "s.toml", "0"]) == 0 and warns()
    write("echo $1", "order = 1")
    assert warns()  # Run 0 is now the odd one.
    assert main(["study", "forget", "s.toml", "0"]) == 0 and not warns()


@pytest.mark.parametrize("word", ["<", ">", "|", "2>&1", "<deck.in"])
def test_shell_syntax_is_refused(word, capsys):
    write(solver=COMMAND.replace('}}"]', f'}}}}", "{word}", "deck.in"]'))
    assert run() == 2
    assert '["sh", "-c",' in capsys.readouterr().err and not Path("s.runs").exists()


def test_a_shell_gives_a_deck_to_standard_input():
    Path("deck").write_text("{{ a }}|0\n")
    write(settings="order = 1", solver="command = ['sh', '-c', 'cut -d \"|\" -f 1 < deck']\ntemplates = ['deck']")
    assert run() == 0
    assert mean() == pytest.approx(0.5)


def test_an_orphan_s_session_number_is_not_trusted_alone(tmp_path):
    import fcntl

    from mlski_plugin.models.solvers.folders import Attempt
    from mlski_plugin.models.solvers.supervisor import RECORDS, SESSION

    if sys.platform != "linux":
        pytest.skip("it needs /proc")
    code = "import subprocess as s; p = s.Popen('cat', process_group=0); print(p.pid, flush=True); p.wait()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    RECORDS.mkdir()
    with subprocess.Popen([sys.executable, "-c", code], **pipes, start_new_session=True) as stranger:
        stranger.stdout.readline()
        with SESSION.open("w") as record:
            fcntl.flock(record, fcntl.LOCK_EX)
            print(stranger.pid, os.uname().nodename, file=record, flush=True)
            Attempt(tmp_path).end_orphans()
        assert stranger.communicate(b"alive")[0] == b"alive"


def test_a_time_out_ends_the_session_and_stops_a_grid(capsys):
    write(HANGS, solver=f"{COMMAND}\ntimeout = 1")
    assert run("--retries", "0") == 1
    error = capsys.readouterr().err
    assert "needs all its runs" in error and "timed out after 1 s" in error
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


def test_the_report_does_not_replace_a_template(capsys):
    Path("s.html").write_text("{{ a }}")
    write(solver=f'{COMMAND}\ntemplates = ["s.html"]')
    assert run() == 2 and "is part of the study" in capsys.readouterr().err
    assert Path("s.html").read_text() == "{{ a }}"


def test_a_forgotten_run_is_made_again():
    write()
    assert run() == main(["study", "forget", "s.toml", "0"]) == run() == 0
    assert Path("s.runs/0.2/stdout.log").exists()


def test_resuming_with_other_jobs_keeps_the_rounds():
    write(settings="max_evaluations = 200")
    assert [rounds_of(open_study(Path("s.toml"), jobs).study).planner._batch for jobs in (8, 1)] == [64, 64]
    assert rounds_of(mlski.Study.from_file("s.toml")).planner._batch == 64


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


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as made:
        yield made


#: The solver's parent is its supervisor, whose parent is the worker's launcher.
WORKER = "ps -o ppid= -p $(ps -o ppid= -p $PPID) > worker"


def test_a_dask_cluster(cluster):
    write(f'{WORKER}; echo "value = $1"')
    assert run("--scheduler", cluster.scheduler_address) == 0
    used = {int(each.read_text()) for each in Path("s.runs").glob("*/worker")}
    assert used and used <= {each.pid for each in cluster.workers.values()}
    assert mean() == pytest.approx(0.5)


@pytest.mark.parametrize("scheme", ["http://", ""])
def test_the_address_of_the_dashboard_is_refused(cluster, scheme, capsys):
    import dask

    write()
    with dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        assert run("--scheduler", f"{scheme}127.0.0.1:{cluster.scheduler.http_server.port}") == 2
    assert "not its dashboard's" in capsys.readouterr().err


@pytest.mark.slow
def test_a_cluster_without_workers_that_is_then_lost(capfd):
    distributed = pytest.importorskip("distributed")
    write(settings="max_evaluations = 20")
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty,
        started("--scheduler", empty.scheduler_address) as process,
    ):
        try:
            until(lambda: "Waiting for a free worker" in capfd.readouterr().err)
            empty.close()
            assert process.wait(20) == 1
        finally:
            process.kill()
    error = capfd.readouterr().err
    assert "scheduler was lost" in error and "distributed.client - ERROR" not in error
    assert FiledStudy(Path("s.toml")).progress() == "0 runs finished, 20 pending"


@pytest.mark.slow
@pytest.mark.parametrize("how", ["Ctrl-C", "lost worker"])
def test_an_interrupted_cluster_leaves_no_solver(cluster, how):
    write(f"{WORKER}\n{HANGS.replace('mv pids', 'cp worker ../..; mv pids')}")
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
