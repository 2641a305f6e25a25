"""``mlski study run`` with a UM-Bridge server, which may keep runs in a queue."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from mlski_plugin.cli import main
from mlski_plugin.models.solvers import caller
from mlski_plugin.studies.on_disk import FiledStudy
from mlski_plugin.studies.solving.queued import QueuedDriver

SERVER = """
import os, socket, time, umbridge
from aiohttp import web

class Model(umbridge.Model):
    def get_input_sizes(self, config): return [1]
    def get_output_sizes(self, config): return config.get("sizes", [1])
    def supports_evaluate(self): return True
    def __call__(self, x, config):
        if config.get("fault") == "error": raise RuntimeError
        if config.get("fault") == "die": os._exit(1)
        time.sleep(config.get("seconds", 0))
        return x

run_app, listener = web.run_app, socket.create_server(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
web.run_app = lambda app, **_: run_app(app, sock=listener, print=None)
umbridge.serve_models([Model("forward")])
"""
#: A stand-in that starts faster: one worker, which goes on with a run whose client has gone.
WORKER = """
while read folder; do
  case $folder in */$2|*/$2.*) sleep $3;; *) sleep $1;; esac
  touch "$folder/answer"
done
"""
CLIENT = 'echo "$PWD" > ../../queue; until [ -e answer ]; do sleep 0.02; done; echo "value = $1"'
#: Run 0 is answered before run 2 blocks the others. A study none of whose first runs is answered stops.
IN_TURN = "case $PWD in */0|*/0.*) ;; *) until ls ../0*/answer > /dev/null 2>&1; do sleep 0.02; done;; esac; "


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, without_page):
    monkeypatch.chdir(tmp_path)


@contextmanager
def serving():
    pytest.importorskip("umbridge")
    with subprocess.Popen([sys.executable, "-c", SERVER], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            yield f"http://127.0.0.1:{int(server.stdout.readline())}"
        finally:
            server.kill()


def run(runs, solver, *flags):
    inputs = 'inputs.a = { distribution = "uniform", lower = 0, upper = 1 }'
    Path("s.toml").write_text(f"max_evaluations = {runs}\n{inputs}\n[solver]\n{solver}")
    return main(["study", "run", "s.toml", *flags])


def skipped():
    return [each.index for each in FiledStudy(Path("s.toml")).unfinished()[1]]


def run_in_queue(monkeypatch, seconds, slow_run="none", slow_seconds=0):
    monkeypatch.setattr("mlski_plugin.cli.run.driver_for", lambda _: QueuedDriver)
    subprocess.run(["mkfifo", "queue"], check=True)
    command = ["sh", "-c", WORKER, "sh", *map(str, (seconds, slow_run, slow_seconds))]
    with open("queue", "r+b", buffering=0) as queue, subprocess.Popen(command, stdin=queue) as worker:
        try:
            solver = f"command = {json.dumps(['sh', '-c', IN_TURN + CLIENT, 'sh', '{{ a }}'])}\ntimeout = 1"
            return run(5, solver, "-j5", "--retries", "0")
        finally:
            worker.kill()


def test_time_in_the_queue_does_not_count(monkeypatch):
    assert run_in_queue(monkeypatch, 0.3) == 0
    assert not skipped() and len(list(Path("s.runs").glob("[0-9]*"))) == 5


@pytest.mark.slow
def test_only_the_run_that_blocks_the_queue_is_skipped(monkeypatch):
    assert run_in_queue(monkeypatch, 0.02, slow_run=2, slow_seconds=1.6) == 0
    assert skipped() == [2]


@pytest.mark.slow
def test_a_server_with_one_worker_loses_no_run():
    with serving() as url:
        assert run(8, f'umbridge = "{url}"\nconfig.seconds = 1.5\ntimeout = 5', "-j4") == 0
    assert not skipped()
    assert FiledStudy(Path("s.toml")).study.surrogate().mean()["value"] == pytest.approx(0.5)


def test_each_fault_of_a_server_is_named(monkeypatch, capsys):
    def fault(name="forward", outputs=(1,), **config):
        with pytest.raises(SystemExit) as caught:
            caller._server({"a": 0.5}, dict(enumerate(outputs)), url, name, config)
        return caught.value.code, capsys.readouterr().err

    monkeypatch.setenv("no_proxy", "*")  # The call sets it, and this restores it.
    with serving() as url:
        cases = [
            (fault(fault="error"), 1, "gave no result: 500 Internal Server Error"),
            (fault("backward"), caller.UNAVAILABLE, "answers, but does not describe the model 'backward'"),
            (fault(outputs=[1, 1]), caller.MISFIT, "sizes [1], but the study's outputs have sizes [1, 1]"),
            (fault(outputs=[1, 2], sizes=[2, 1]), caller.MISFIT, "sizes [2, 1], but"),
            (fault(outputs=[2], sizes=[2]), caller.MISFIT, "InvalidOutput"),
            (fault(fault="die"), 1, "ConnectionError"),
        ]
    for (status, message), right, part in cases:
        assert status == right and part in message
    assert run(20, f'umbridge = "{url}"', "--retries", "0") == 1
    assert "no UM-Bridge server answers" in capsys.readouterr().err and not skipped()
