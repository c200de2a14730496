import operator
import time

import numpy as np
import pytest

from cmz_safe_control.cancellation import stop_if_asked
from cmz_safe_control.nodes.worker import Worker, WorkerFailure


def until_stopped(request):
    while isinstance(request, str) and request == "spin":
        stop_if_asked()
    if isinstance(request, str) and request == "hang":
        time.sleep(1000)
    return operator.neg(request)


@pytest.fixture
def worker():
    worker = Worker(until_stopped)
    yield worker
    worker.close()


def answer(worker, request, stop=False):
    worker.submit(request)
    if stop:
        worker.stop()
    deadline = time.monotonic() + 90
    while (reply := worker.take_reply()) is None:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return reply


@pytest.mark.parametrize(
    ("request_", "stop", "reason"),
    [("text", False, "TypeError"), ("spin", True, "StoppedError"), ("hang", True, "died")],
)
def test_the_worker_serves_again_after_an_error_a_stop_or_a_hang(worker, request_, stop, reason):
    assert answer(worker, 1) == -1
    reply = answer(worker, request_, stop)
    assert isinstance(reply, WorkerFailure) and reason in reply.reason
    assert answer(worker, 2) == -2


def test_a_large_array_comes_back_whole_and_writable(worker):
    reply = answer(worker, np.arange(10**6).reshape(1000, -1).T)
    assert (reply == -np.arange(10**6).reshape(1000, -1).T).all() and reply.flags.writeable
    assert answer(worker, 3) == -3
