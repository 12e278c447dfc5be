"""Replaying a recording to running nodes, and scoring their answers."""

import itertools
import statistics
from collections.abc import Iterator
from contextlib import closing, contextmanager

from rclpy.exceptions import InvalidNamespaceException

from ...errors import InputError
from ...geometry.trajectory import Trajectory
from ...recordings.recording import Recording
from ...results.tables import Table
from ...results.trajectory_error import compare_since_start
from ...sensors import Frame
from ..support.spinning import ros
from .player import Listener, Player


@contextmanager
def player_of(recording: Recording, *, namespace: str = "", clock: bool = False) -> Iterator[Player]:
    """A player that has advertised the recording's topics."""
    with ros(["play"]):
        try:
            player = Player(recording.calibration, namespace=namespace, clock=clock)
        except InvalidNamespaceException:
            raise InputError(f"{namespace!r:.60} is not a ROS namespace: use letters, digits, _ and /") from None
        with closing(player):
            frames = itertools.count()
            player.advertise(
                itertools.takewhile(lambda each: not isinstance(each, Frame) or next(frames) < 5, recording.readings())
            )
            yield player


def score(title: str, listener: Listener, truth: Trajectory | None) -> Table:
    """What the nodes made of the frames that were just played."""
    rows: list[list[str | float]] = []
    for topic in ("tracks", "odom"):
        rows.append([f"Frames with {topic} (%)", 100 * listener.share(topic)])
        if latencies := listener.latencies(topic):
            rows.append([f"Median latency to {topic} (ms)", 1e3 * statistics.median(latencies)])
    if listener.track_counts:
        rows.append(["Median tracks in a frame", statistics.median(listener.track_counts)])
    odometry = listener.odometry()
    if truth is not None and len(odometry) > 1:
        errors = compare_since_start(odometry, truth, listener.has_position())
        rows.append(["RMS rotation error of odom, after a fit (degrees)", errors.rotation_rms_deg])
        if errors.has_position:
            rows.append(["ATE of odom (m)", errors.ate_m])
    return Table(title, ["Measure", "Value"], rows)
