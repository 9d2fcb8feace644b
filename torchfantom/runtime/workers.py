"""A pool of threads. The standard library's refuses all work once the main thread has ended."""

import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue


class Workers:
    """A thread is started when none is idle, up to `most`. A forked process starts with none."""

    def __init__(self, most: float = math.inf) -> None:
        self.most = most
        self._reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._reset)

    def submit(self, job: Callable[[], object]) -> Future[None]:
        future: Future[None] = Future()
        if not self.idle.acquire(blocking=False) and self.started < self.most:
            threading.Thread(target=self._serve, name="torchfantom", daemon=True).start()
            self.started += 1
        self.jobs.put((job, future))
        return future

    def _reset(self) -> None:
        self.jobs: SimpleQueue[tuple[Callable[[], object], Future[None]]] = SimpleQueue()
        self.idle = threading.Semaphore(0)
        self.started = 0

    def _serve(self) -> None:
        while True:
            self._run(*self.jobs.get())
            self.idle.release()

    def _run(self, job: Callable[[], object], future: Future[None]) -> None:
        if future.set_running_or_notify_cancel():
            try:
                job()
                future.set_result(None)
            except BaseException as error:
                future.set_exception(error)
