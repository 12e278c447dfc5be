"""Starting ROS, spinning nodes, and stopping cleanly."""

import gc
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

import rclpy
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from ..errors import InputError


class Connectable(Protocol):
    """A node that does its slow preparations when it is made, and joins its topics afterwards."""

    def connect(self) -> None:
        """Create the publishers and subscriptions."""

    def destroy_node(self) -> None:
        """As rclpy's."""


@contextmanager
def ros(arguments: Sequence[str] | None = None) -> Iterator[None]:
    """ROS is up inside this block. Signals stay Python's, so that no context is torn down under a callback."""
    try:
        rclpy.init(args=arguments and list(arguments), signal_handler_options=SignalHandlerOptions.NO)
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


def spin(kinds: Sequence[Callable[[], Connectable]]) -> None:
    """Make the nodes, and serve them until SIGINT or SIGTERM."""
    with ros():
        executor, nodes = new_executor(), [kind() for kind in kinds]
        stop = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        gc.collect()
        gc.freeze()  # or a full collection would stall a frame, walking numba's millions of objects
        for node in nodes:
            executor.add_node(node)
            node.connect()
        while not stop.is_set():
            executor.spin_once(timeout_sec=0.5)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)  # `ros2 run` sends a second one
        executor.shutdown()
        for node in nodes:
            node.destroy_node()
