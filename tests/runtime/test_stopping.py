"""However a run stops, no solver goes on, and what had finished is kept."""

import json
import multiprocessing
import signal
import tempfile
import threading
import time
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import dask
import psutil
import pytest
from distributed import Client, LocalCluster
from jobs import FASTREL, ranks
from support import standard_problem

import fastrel as fr
from fastrel.cli import main
from fastrel.runtime.recall import on_executor

SLEEP = "sleep 100 & echo $$ $! >> {0}/pids; wait"
FAIL_ONCE = "if mkdir {0}/failed; then until [ -s {0}/pids ]; do sleep 0.01; done; exit 7; fi; " + SLEEP


def soon(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def pids(folder):
    return list(map(int, (folder / "pids").read_text().split())) if (folder / "pids").exists() else []


def all_ended(folder):
    def is_running(pid):
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE

    return pids(folder) and not any(map(is_running, pids(folder)))


def problem_of(folder, script):
    return standard_problem(fr.Solver(["sh", "-c", script.format(folder), "{{x}}"], folder=folder / "runs"))


def command_for(folder):
    """A first analysis of one run, and a second whose runs do not end."""
    script = f"mkdir {folder}/first && echo 1 && exit; {SLEEP.format(folder)}"
    (folder / "a.toml").write_text(
        "[variables]\nx = { dist = 'normal', mean = 0, std = 1 }\n[model]\nlimit_state = 'u'\n"
        f"[solver]\nname = 'u'\ncommand = {json.dumps(['sh', '-c', script, '{{x}}'])}\nfolder = 'runs'\n"
        "[[analysis]]\nmethod = 'monte_carlo'\nsamples = 1\n[[analysis]]\nmethod = 'monte_carlo'\nsamples = 64\n"
    )
    return ["run", str(folder / "a.toml"), "--allow-commands", "--output", str(folder / "out.json")]


def calls_written(folder):
    return [result.calls for result in fr.load_results(folder / "out.json")]


@contextmanager
def dask_cluster(folder):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(
        n_workers=1, threads_per_worker=2, processes=False, protocol="tcp", local_directory=folder, **options
    ) as cluster:
        yield cluster
        with dask.config.set({"distributed.comm.timeouts.connect": "0.1s"}):  # its scheduler may be gone
            cluster.close()


@pytest.fixture(params=["threads", "processes", "dask"])
def pool(request, tmp_path, monkeypatch):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    if request.param == "dask":
        with dask_cluster(tmp_path) as cluster, Client(cluster, set_as_default=False) as client:
            yield client
    else:
        spawn = multiprocessing.get_context("spawn")
        with (
            ThreadPoolExecutor(2) if request.param == "threads" else ProcessPoolExecutor(2, spawn) as executor
        ):
            yield executor
        assert not list((tmp_path / "tmp").glob("fastrel*"))


def test_a_failure_or_ctrl_c_ends_the_solvers_and_spares_the_pool(pool, tmp_path):
    with pytest.raises(fr.ModelError, match="status was 7"):
        fr.monte_carlo(problem_of(tmp_path, FAIL_ONCE), samples=64, executor=pool)
    assert soon(lambda: all_ended(tmp_path))

    def interrupt():
        soon(lambda: len(pids(other)) >= 4)
        signal.raise_signal(signal.SIGUSR2)

    (other := tmp_path / "other").mkdir()
    threading.Thread(target=interrupt).start()
    with pytest.raises(SystemExit, match="5"):
        fr.monte_carlo(problem_of(other, SLEEP), samples=64, executor=pool, checkpoint=other)
    assert soon(lambda: all_ended(other))
    assert fr.form(
        problem_of(tmp_path, "awk -v x=$0 'BEGIN {{ print 2 - x }}'"), executor=pool
    ).beta == pytest.approx(2)


@pytest.mark.parametrize(
    ("number", "saves", "status"),
    [
        (signal.SIGUSR2, True, 5),
        (signal.SIGXCPU, True, 5),
        (signal.SIGUSR2, False, 130),
        (signal.SIGKILL, False, -9),
    ],
)
def test_a_signal_ends_the_solvers(number, saves, status, site, tmp_path):
    with site.start(*FASTREL, *command_for(tmp_path), *["--checkpoint", tmp_path] * saves) as job:
        assert soon(lambda: pids(tmp_path))
        job.send_signal(number)
        job.communicate(timeout=60)
    assert job.returncode == status
    assert soon(lambda: all_ended(tmp_path))
    assert number == signal.SIGKILL or calls_written(tmp_path) == [1]


@pytest.mark.parametrize(
    ("target", "saves", "status"), [("1", True, 5), ("01", False, 130), ("mpiexec", False, None)]
)
def test_a_signal_ends_the_solvers_of_all_ranks(target, saves, status, site, tmp_path):
    flags = "--mpi", *["--checkpoint", tmp_path] * saves
    with site.start(*ranks(2), *FASTREL, *command_for(tmp_path), *flags) as job:
        assert soon(lambda: len(pids(tmp_path)) == 4)
        launcher = psutil.Process(job.pid)
        both = [rank for proxy in launcher.children() for rank in proxy.children()]
        for each in [rank for rank in both if rank.environ()["PMI_RANK"] in target] or [launcher]:
            each.send_signal(signal.SIGUSR2)
        job.communicate(timeout=60)
    assert status in (job.returncode, None)
    assert soon(lambda: all_ended(tmp_path))


def test_a_signal_that_reaches_the_solver_first_is_no_failure(tmp_path, monkeypatch):
    def interrupt():
        soon(lambda: pids(tmp_path) and not psutil.pid_exists(pids(tmp_path)[0]))
        signal.raise_signal(signal.SIGUSR2)

    monkeypatch.setattr("fastrel.model.external.processes._ECHO_SECONDS", 60)
    threading.Thread(target=interrupt).start()
    with pytest.raises(SystemExit, match="5"):
        fr.form(problem_of(tmp_path, "echo $$ > {0}/pids; kill -USR2 $$"), checkpoint=tmp_path)


def test_a_program_keeps_its_own_use_of_a_signal(tmp_path):
    heard = []
    earlier = signal.signal(signal.SIGUSR2, lambda *_: heard.append(True))
    try:
        box = fr.BlackBox(lambda x: signal.raise_signal(signal.SIGUSR2) or 2 - x)
        assert fr.form(standard_problem(box), checkpoint=tmp_path).converged
    finally:
        signal.signal(signal.SIGUSR2, earlier)
    assert heard


def test_losing_the_scheduler_keeps_the_analyses_that_finished(tmp_path, capsys):
    with dask_cluster(tmp_path) as cluster:
        closing = threading.Thread(
            target=lambda: soon(lambda: pids(tmp_path)) and cluster.sync(cluster.scheduler.close)
        )
        closing.start()
        address = cluster.scheduler_address
        status = main([*command_for(tmp_path), "--dask", address])
        closing.join()
        assert soon(lambda: all_ended(tmp_path))
    assert (status, calls_written(tmp_path)) == (6, [1])
    assert f"Dask scheduler at {address} was lost" in capsys.readouterr().err


@pytest.mark.parametrize("workers", [None, 2])
def test_a_closed_client_is_a_broken_executor(workers, tmp_path):
    with dask_cluster(tmp_path) as cluster:
        (client := Client(cluster, set_as_default=False)).close()
        with pytest.raises(BrokenExecutor, match="lost or closed"):
            fr.monte_carlo(standard_problem("2 - x"), samples=1e7, executor=client, workers=workers)


def test_an_outcome_that_was_lost_on_its_way_is_not_awaited():
    """If the scheduler goes while an outcome is being fetched, Dask never settles that future."""

    def submit(*_):
        client.status = "connecting"
        return Future()

    client = SimpleNamespace(get_executor=None, scheduler=None, status="running")
    with pytest.raises(BrokenExecutor):
        next(on_executor(SimpleNamespace(_client=client, submit=submit), abs, [1], 1, False))
