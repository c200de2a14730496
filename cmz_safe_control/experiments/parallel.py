"""Independent pieces of work on all cores, with a progress bar."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from tqdm import tqdm

from ..errors import StoppedError

Task = tuple[Callable[..., Any], tuple[Any, ...]]


def run_on_all_cores(tasks: Sequence[Task], unit: str) -> list[Any]:
    """Return each `function(*arguments)`, in order. Ctrl-C waits only for the tasks under way."""
    # The cores are already busy, so threads inside a worker's linear algebra would only compete.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"), _end_with_parent)
    try:
        # The workers start here and inherit the mask, so Ctrl-C reaches this process alone.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            futures = [pool.submit(function, *arguments) for function, arguments in tasks]
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        with tqdm(total=len(futures), unit=unit, mininterval=1.0, smoothing=0.1) as bar:
            for future in as_completed(futures):
                future.result()
                bar.update()
        return [future.result() for future in futures]
    except BrokenProcessPool:
        raise StoppedError("a worker process was killed; check the free memory") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _end_with_parent() -> None:
    """A worker would otherwise wait for ever for a parent that was killed."""

    def watch(parent: Any) -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, args=[multiprocessing.parent_process()], daemon=True).start()
