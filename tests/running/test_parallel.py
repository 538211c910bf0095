"""Workers change nothing but the time taken."""

import os
import signal
import subprocess
import sys
import threading
import time
import warnings

import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import markpy as mp
from markpy.errors import silenced, warn
from markpy.running import jobs, threads

MODELS = {"phi": ["1", "time", "mass", "sex * time"], "p": ["1", "sex", "nothing"]}
pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")


def results(n_jobs):
    table = mp.select(mp.example("simulated-birds"), MODELS, n_jobs=n_jobs, progress=False)
    return [table.to_frame(), table.average(), table.best.bootstrap(8, n_jobs=n_jobs).params]


def assert_same(found):
    for serial, parallel in zip(results(None), found, strict=True):
        pd.testing.assert_frame_equal(serial, parallel, check_exact=True)


def test_local_workers():
    assert_same(results(2))


def test_a_dask_cluster_that_loses_a_worker(monkeypatch):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        workers = list(client.run(os.getpid).values())
        with joblib.parallel_config(backend="dask"):
            assert_same(results(-1))

            def with_a_death(*arguments, **options):
                for number, result in enumerate(jobs.run_jobs(*arguments, **options)):
                    if number == 0:
                        os.kill(workers[0], getattr(signal, "SIGKILL", signal.SIGTERM))
                    yield result

            monkeypatch.setattr(sys.modules["markpy.selection.select"], "run_jobs", with_a_death)
            found = results(-1)
        assert workers[0] not in client.run(os.getpid).values()
    monkeypatch.undo()
    assert_same(found)


def test_a_worker_keeps_to_one_thread(monkeypatch):
    monkeypatch.setenv("MARKPY_THREADS", "4")

    def thread(_):
        time.sleep(0.01)  # or the caller would finish every item before a helper woke
        return threading.get_ident()

    def used(_):
        return len(set(threads.in_parallel(thread, range(20))))

    assert used(0) > 1
    with joblib.parallel_config(backend="threading"):
        assert list(jobs.run_jobs(used, range(2), 2)) == [1, 1]


def test_threads_that_were_silenced_leave_the_warnings_on():
    entered, leave = threading.Event(), threading.Event()

    def outlasts_the_first():
        with silenced():
            entered.set()
            leave.wait(60)

    second = threading.Thread(target=outlasts_the_first)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with silenced():
            second.start()
            entered.wait(60)
            warn("not heard")
        leave.set()
        second.join()
        warn("heard")
    assert [str(warning.message) for warning in caught] == ["heard"]


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_fit_that_would_not():
    code = (
        "import markpy as mp, signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "model = mp.Drift('phi ~ mass', mp.example('simulated-voles')); print(flush=True)\n"
        "model.fit(restarts=10**9)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        try:
            child.stdout.readline()
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=120)[1]
        finally:
            child.kill()


def test_blas_stays_serial_until_the_last_thread_leaves():
    def n_threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = n_threads()
        first, second = threads.serial_blas(), threads.serial_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in n_threads()
        second.__exit__(None, None, None)
        assert n_threads() == before
