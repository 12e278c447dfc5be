"""Several recordings at once, each in a process of its own, so that not even a crash in one stops the others."""

import multiprocessing
import signal
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from ..errors import InputError
from .main import show_log
from .run_one import INTERRUPTED, Job, Outcome, describe, run_one, stop_on_signals

_POLL_S = 0.1


def run_many(
    jobs: Sequence[Job], at_once: int, on_progress: Callable[[int, str, int, int | None], object]
) -> list[Outcome | str]:
    """For each job, its outcome or why it has none. `on_progress` takes the job's index, and then `OnProgress`'s."""
    outcomes: list[Outcome | str] = [INTERRUPTED] * len(jobs)
    waiting = deque(range(len(jobs)))
    running: dict[Connection, tuple[int, BaseProcess]] = {}
    with stop_on_signals() as stop:
        while waiting or running:
            if stop.is_set():
                waiting.clear()
                for _, process in running.values():
                    process.terminate()  # which asks it to finish its frame and its files
            while waiting and len(running) < at_once:
                pipe, process = _start(jobs[waiting[0]])
                running[pipe] = waiting.popleft(), process
            ready = wait(list(running), _POLL_S)
            for pipe in [pipe for pipe in running if pipe in ready]:
                index, process = running[pipe]
                message = _receive(pipe)
                if isinstance(message, tuple):
                    on_progress(index, *message)
                    continue
                process.join()
                del running[pipe]
                outcomes[index] = message or (
                    INTERRUPTED if stop.is_set() else f"its process died ({process.exitcode})"
                )
    return outcomes


def _start(job: Job) -> tuple[Connection, BaseProcess]:
    context = multiprocessing.get_context("spawn")  # a fork would copy the locks of OpenCV's and rich's threads
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(job, theirs))
    # The child inherits this, so that Ctrl-C cannot reach it in the middle of its imports.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        process.start()
    finally:
        signal.signal(signal.SIGINT, handler)
    theirs.close()
    return ours, process


def _receive(pipe: Connection) -> tuple[str, int, int | None] | Outcome | str | None:
    try:
        return pipe.recv()
    except (EOFError, OSError):
        return None


def _work(job: Job, pipe: Connection) -> None:
    show_log()
    outcome: Outcome | str
    try:
        outcome = run_one(job, lambda *progress: pipe.send(progress))
    except KeyboardInterrupt:
        outcome = INTERRUPTED
    except Exception as error:  # noqa: BLE001 - it goes into the table
        if not isinstance(error, InputError | OSError):
            traceback.print_exc()
        outcome = describe(error)
    with suppress(BrokenPipeError):
        pipe.send(outcome)
