"""A pool of threads. The standard library's refuses all work once the main thread has ended."""

import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue

Job = Callable[[], object]


class Workers:
    """A thread is started when none is idle, up to `most`. A forked process starts with none.

    A job is let go of by the time its future is done or cancelled. A thread that freed the job's tensors any later
    might do so while the interpreter shuts down, which aborts the process.
    """

    def __init__(self, most: float = math.inf) -> None:
        self.most = most
        self._reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._reset)

    def submit(self, job: Job) -> Future[None]:
        future: Future[None] = Future()
        if not self.idle.acquire(blocking=False) and self.started < self.most:
            threading.Thread(target=self._serve, name="torchfantom", daemon=True).start()
            self.started += 1
        holder = [job]
        future.add_done_callback(lambda _: holder.clear())
        self.jobs.put((holder, future))
        return future

    def _reset(self) -> None:
        self.jobs: SimpleQueue[tuple[list[Job], Future[None]]] = SimpleQueue()
        self.idle = threading.Semaphore(0)
        self.started = 0

    def _serve(self) -> None:
        while True:
            self._run(*self.jobs.get())
            self.idle.release()

    def _run(self, holder: list[Job], future: Future[None]) -> None:
        if future.set_running_or_notify_cancel():
            try:
                holder.pop()()
                future.set_result(None)
            except BaseException as error:
                future.set_exception(error)
