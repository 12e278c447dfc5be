"""Starting ROS, spinning nodes, and stopping cleanly."""

import gc
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import rclpy
from numba.core.event import install_timer
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from ...compiled import all_were_kept
from ...errors import InputError
from ...heap import return_freed_memory
from .stage_node import StageNode

_RESTARTED = "_GYRO_TRACK_RESTARTED"
_LONG_COMPILE, _TRIM_PERIOD = 3.0, 10.0


@contextmanager
def ros(arguments: list[str] | None = None) -> Iterator[None]:
    """ROS is up inside this block. Signals stay Python's, so that no context is torn down under a callback."""
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS did not start; check the arguments after --ros-args: {error}") from None
    try:
        yield
    finally:
        rclpy.shutdown()


def new_executor() -> Executor:
    """The events executor where rclpy has one: it takes half the CPU, and keeps up with a 1 kHz IMU."""
    try:
        from rclpy.experimental.events_executor import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


class _RosLog(logging.Handler):
    """Passes the package's log, which tells of compiling, to ROS's."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            get_logger("kernels").info(record.getMessage())
        else:
            get_logger("kernels").warning(record.getMessage())


def spin(kinds: Sequence[Callable[[], Any]]) -> None:
    """Make the nodes, which compiles their kernels; `connect` each; and serve them until SIGINT or SIGTERM."""
    compile_seconds: list[float] = []
    with ros():
        log = logging.getLogger(__name__.partition(".")[0])
        log.setLevel(logging.INFO)
        log.handlers = [_RosLog()]
        with install_timer("numba:compile", compile_seconds.append):  # type: ignore[no-untyped-call]
            nodes = [kind() for kind in kinds]
        restart = sum(compile_seconds) > _LONG_COMPILE and all_were_kept() and _RESTARTED not in os.environ
        if not restart:
            _serve(nodes)
        for node in nodes:
            node.destroy_node()
    if restart:
        # The compiler never gives back its 150 MB, and a new process only loads the results.
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], {**os.environ, _RESTARTED: "1"})


def _serve(nodes: Sequence[Any]) -> None:
    executor = new_executor()
    signals: list[int] = []  # not an Event, whose lock a second signal could meet inside the first one's handler
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda caught, _: signals.append(caught))
    sys.setswitchinterval(1e-4)  # after each kernel, a frame would wait 5 ms for the anchors' thread to yield
    gc.collect()
    gc.freeze()  # or a full collection would stall a frame, walking numba's millions of objects
    for node in nodes:
        executor.add_node(node)
        node.connect()
    trimmed_at = 0.0
    while not signals:
        if time.monotonic() - trimmed_at > _TRIM_PERIOD:
            trimmed_at = time.monotonic()
            return_freed_memory()
        executor.spin_until_future_complete(Future(), timeout_sec=0.25)  # which stays in C++ between messages
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # `ros2 run` sends a second one
    for node in nodes:
        if isinstance(node, StageNode):
            node.shut_down()
    executor.shutdown()
