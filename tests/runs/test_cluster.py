"""Real worker processes, all on 127.0.0.1."""

import multiprocessing
import os
import signal
import socket
from concurrent.futures import ProcessPoolExecutor

import distributed
import pandas as pd
import psutil
import pytest
from runs import made_up

import rndjax
from rndjax._cli import cluster
from rndjax._runtime import batch

pytestmark = pytest.mark.usefixtures("shared_cache")


@pytest.fixture(scope="module")
def client(cache):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", cache)
        with cluster.cluster(2, None) as client:
            yield client


@pytest.mark.slow
def test_a_local_cluster_listens_on_the_loopback_alone(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    assert len({process.pid for process in processes}) == 3
    sockets = [each for process in processes for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_ctrl_c_is_left_to_the_command(client):
    assert set(client.run(signal.getsignal, signal.SIGINT).values()) == {signal.SIG_IGN}


def test_joining_a_scheduler_gives_the_plain_run(client, fit, source, run, in_small_pieces):
    with distributed.get_task_stream(client) as tasks:
        fit(source, "--scheduler", client.scheduler.address)
    assert len(tasks.data) >= 4
    made_up.assert_same(rndjax.load(run), made_up.plain_fit(source))


def test_a_worker_killed_in_mid_run_changes_nothing(client, monkeypatch):
    quotes, killed = made_up.quotes(150), []
    monkeypatch.setattr(batch, "cut", lambda *_: [range(at, at + 15) for at in range(0, 600, 15)])
    pids = client.run(os.getpid)

    def kill_a_busy_worker(done, total):
        if done and not killed:
            busy = [worker for worker, tasks in client.processing().items() if tasks]
            killed.append(pids[busy[0]])
            os.kill(killed[0], signal.SIGKILL)

    monkeypatch.setattr(batch, "_REMOTE_WINDOW", 8)  # so that work remains however fast they are
    fits = rndjax.fit(quotes, model="black", executor=client, progress=kill_a_busy_worker)
    assert killed[0] not in client.run(os.getpid, on_error="ignore").values()
    pd.testing.assert_frame_equal(fits.table, rndjax.fit(quotes, model="black").table)


@pytest.mark.slow
def test_two_workers_from_the_command_line(python, source, run):
    script = "import sys; from rndjax._cli.app import main; sys.exit(main())"
    done = python(script, "fit", source, "--model", "black", "--workers", 2, "--out", run)
    assert (done.returncode, len(done.stderr.splitlines())) == (0, 1), done.stderr
    made_up.assert_same(rndjax.load(run), made_up.plain_fit(source))


def test_a_scheduler_that_is_not_there(refused, source, run, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert "no Dask scheduler answers" in refused(source, "--scheduler", address, "--out", run)


@pytest.mark.slow
def test_a_process_pool_gives_the_plain_fit():
    quotes = made_up.quotes()
    options = {"model": "black", "solver": "projected-gradient"}  # its optimiser holds closures
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        fits = rndjax.fit(quotes, executor=pool, **options)
        with pytest.raises(rndjax.InputError, match="there is no device"):
            rndjax.fit(quotes, executor=pool, device="gpu:9", **options)
    plain = rndjax.fit(quotes, model="black")
    pd.testing.assert_series_equal(fits.table["rmse"], plain.table["rmse"], rtol=1e-3)


def test_executors_that_cannot_work_are_refused():
    with pytest.raises(rndjax.InputError, match="give a concurrent"):
        rndjax.fit(made_up.quotes(1), executor=2)
    forking = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    with forking, pytest.raises(rndjax.InputError, match="spawn"):
        rndjax.fit(made_up.quotes(1), executor=forking)
