"""The number of threads, and how a call on several of them ends."""

import signal
import threading

import gstools as gs
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import gstools_rowcol as rc
from gstools_rowcol.core import threads
from gstools_rowcol.core.arguments import check_workers
from gstools_rowcol.methods.truncated_normal import bouncing


@pytest.fixture(autouse=True)
def many_cores(monkeypatch):
    for module in ("threads", "arguments"):
        monkeypatch.setattr(f"gstools_rowcol.core.{module}.available_cores", lambda: 8)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


def blas_limits():
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


needs_a_limit = pytest.mark.skipif(not blas_limits(), reason="BLAS reports no limit")


@needs_a_limit
def test_the_default_keeps_to_the_users_limits(monkeypatch):
    with threadpool_limits(3):
        assert [check_workers(given) for given in (None, -1, 5)] == [3, 8, 5]
        with threads.blas_threads(1):  # As while another call of ours is running.
            assert check_workers(None) == 3
        for text, expected in [("2", 2), ("2,1", 2), ("16", 3), ("0", 3), ("all", 3)]:
            monkeypatch.setenv("OMP_NUM_THREADS", text)
            assert check_workers(None) == expected


@needs_a_limit
def test_a_limit_of_one_holds_throughout_a_call():
    seen = set()

    class Watched(gs.Exponential):
        def cor(self, h):
            seen.update({threading.get_ident()}, blas_limits())
            return np.exp(-h)

    points = np.random.default_rng(0).integers(300, size=(2, 300))
    with threadpool_limits(1):
        field = rc.SRF(Watched(dim=2, len_scale=5)).condition(points, np.sin(points[0]))
        field.structured([range(300)] * 2)
        field.kriging_variance()
    assert seen == {threading.get_ident(), 1}


def wait_until_abandoned(started, stopped):
    started.set()
    try:
        for _ in range(2000):
            threading.Event().wait(0.01)
            threads.stop_if_abandoned()
    except Exception:
        stopped.set()
        raise


@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
@pytest.mark.parametrize("on_the_caller", [True, False])
def test_a_failure_stops_a_long_task_on_another_thread(error, on_the_caller):
    started = threading.Event()
    stopped = threading.Event()
    caller = threading.get_ident()
    begun = []

    def work(task):
        begun.append(task)
        if (threading.get_ident() == caller) == on_the_caller:
            assert started.wait(20)
            raise error("the first")
        threads.run_tasks(lambda _: wait_until_abandoned(started, stopped), [0], 1)

    with pytest.raises(error, match="the first"):
        threads.run_tasks(work, range(9), 2)
    assert stopped.is_set()
    assert sorted(begun) == [0, 1]
    threads.run_tasks(begun.append, range(9), 2)
    assert len(begun) == 11


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_stops_a_helper_that_the_caller_waits_for():
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread sees signals")
    started = threading.Event()
    stopped = threading.Event()
    caller = threading.get_ident()

    def work(task):
        if threading.get_ident() == caller:
            assert started.wait(20)
            threading.Timer(0.1, signal.pthread_kill, (caller, signal.SIGINT)).start()
        else:
            wait_until_abandoned(started, stopped)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            threads.run_tasks(work, range(2), 2)
    finally:
        signal.signal(signal.SIGINT, before)
    assert stopped.is_set()


def test_a_swing_comes_up_for_air_without_changing_course(monkeypatch):
    lags = np.abs(np.subtract.outer(*[np.arange(30)] * 2))
    walls = bouncing.Walls(np.exp(-lags / 9), np.full(30, 0.5), np.full(30, 1.5))
    values, speeds = np.ones((3, 30)), np.random.default_rng(0).normal(size=(3, 30))
    whole, breaths = walls.swing(values, 0.0, speeds), []
    monkeypatch.setattr(bouncing, "_WALLS_AT_ONCE", 1000)
    monkeypatch.setattr(bouncing, "stop_if_abandoned", lambda: breaths.append(1))
    np.testing.assert_array_equal(walls.swing(values, 0.0, speeds), whole)
    assert len(breaths) > 5
    assert (whole != values).all()
