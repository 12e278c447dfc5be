"""Long runs of the whole pipeline. A few rendered seconds are shown again and again, with fresh IMU readings."""

import functools
import heapq
import itertools
import math
import multiprocessing
import resource
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import psutil

from ...arrays import Floats
from ...config import Settings
from ...errors import Notices
from ...geometry import so3
from ...pipeline import FrameResult, Pipeline
from ...results.tables import Table
from ...sensors import Reading
from ...simulation import motions
from ...simulation.imu import SimulatedImu
from ...simulation.scenario import Scenario
from ...simulation.simulate import START_NS, Simulation
from .live import LivePoses
from .sensors import FRAME_RATE, SENSORS, scenario

_LAP_SECONDS, _SETTLED_SECONDS, _PARTS = 8, 8, 6
_STILL_FRAMES = 61


def rest(settings: Settings, minutes: float = 10.0) -> Table:
    """A camera that finds its position in the hand, and is then put down."""
    hand, stop = motions.hand_held(hertz=0.3), _SETTLED_SECONDS * FRAME_RATE

    def motion(seconds: float) -> Floats:
        braking = min(max(seconds - _SETTLED_SECONDS + 3, 0.0), 2.0)
        return hand(min(seconds, _SETTLED_SECONDS - 3) + (braking + 2 / math.pi * math.sin(math.pi * braking / 2)) / 2)

    run = scenario(motion, _SETTLED_SECONDS + 60 * minutes)
    _, results = _results(run, settings, lambda index: index if index < stop else stop + index % _STILL_FRAMES)
    live = LivePoses(each.pose for each in itertools.islice(results, stop, None))
    poses = live.trajectory.poses
    shift = np.linalg.norm(poses[:, :3, 3] - poses[0, :3, 3], axis=1).max()
    turn = max(so3.angle(poses[0, :3, :3].T @ pose[:3, :3]) for pose in poses)
    columns = "Minutes", "With a position (%)", "Greatest shift (mm)", "Greatest turn (deg)"
    method = (
        f"How far odom moves while the camera stands still, after {_SETTLED_SECONDS} s in the hand. {SENSORS} "
        f"At rest, {_STILL_FRAMES} rendered frames that differ in their noise are shown in turn."
    )
    return Table(
        "At rest", columns, [[minutes, 100 * live.has_position.mean(), 1e3 * shift, math.degrees(turn)]], method
    )


def hour(settings: Settings, minutes: float = 60.0) -> Table:
    """Time and memory, in equal parts of one long run."""
    _, results = _laps(minutes, settings, refines=False)
    rows: list[list[str | float]] = []
    for part in range(1, _PARTS + 1):
        frames = itertools.islice(results, int(60 * minutes * FRAME_RATE / _PARTS))
        figures = np.fromiter(((sum(each.seconds.values()), each.pose.has_position) for each in frames), (float, 2))
        milliseconds, megabytes = 1e3 * figures[:, 0], psutil.Process().memory_info().rss / 1e6
        percentile = np.percentile(milliseconds, 99)
        rows.append([part * minutes / _PARTS, milliseconds.mean(), percentile, megabytes, 100 * figures[:, 1].mean()])
    columns = "Up to minute", "Mean CPU (ms)", "99% (ms)", "Resident memory (MB)", "With a position (%)"
    method = (
        f"All stages, a frame, on laps of {_LAP_SECONDS} s that are rendered once. {SENSORS} "
        "The memory includes the final trajectory, which keeps every frame."
    )
    return Table("Time and memory", columns, rows, method)


def refinement(settings: Settings, lengths: Sequence[float] = (3.0, 30.0)) -> Table:
    """Each length, in minutes, has a process of its own, whose peak is therefore the run's."""
    rows = []
    for minutes in lengths:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            rows.append(process.submit(_refined, minutes, settings).result())
    columns = "Minutes", "Stages (s)", "Refinement (s)", "Memory before it (MB)", "Peak (MB)"
    method = f"CPU time and resident memory, on laps of {_LAP_SECONDS} s that are rendered once. {SENSORS}"
    return Table("Refinement", columns, rows, method)


def _refined(minutes: float, settings: Settings) -> list[float]:
    pipeline, results = _laps(minutes, settings, refines=True)
    stages = sum(sum(each.seconds.values()) for each in results)
    megabytes, start = psutil.Process().memory_info().rss / 1e6, time.process_time()
    pipeline.refine()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    return [minutes, stages, time.process_time() - start, megabytes, peak]


def _laps(minutes: float, settings: Settings, *, refines: bool) -> tuple[Pipeline, Iterator[FrameResult]]:
    frames = _LAP_SECONDS * FRAME_RATE
    return _results(scenario(_lap, 60 * minutes), settings, lambda index: index % frames, refines=refines)


def _lap(seconds: float) -> Floats:
    phase = math.tau * seconds / _LAP_SECONDS
    position = 0.5 * math.sin(2 * phase), 0.4 * math.sin(3 * phase), 0.15 * math.sin(4 * phase)
    return motions.look(position, phase, 0.15 * math.sin(3 * phase), 0.1 * math.sin(2 * phase))


def _results(
    run: Scenario, settings: Settings, shown: Callable[[int], int], *, refines: bool = False
) -> tuple[Pipeline, Iterator[FrameResult]]:
    """`shown` gives, for a frame's index, that of the rendered frame that stands in for it."""
    assert run.imu is not None
    simulation = Simulation(replace(run, duration=1.0))
    rendered, count = functools.cache(simulation.frame), round(run.duration * run.frame_rate)
    streams: tuple[Iterator[Reading], ...] = (
        SimulatedImu(run.imu, run.motion, run.duration, run.seed).samples(START_NS),
        (replace(rendered(shown(index)), stamp_ns=simulation.stamp_ns(index)) for index in range(count)),
    )
    readings = heapq.merge(*streams, key=lambda each: each.stamp_ns)
    pipeline = Pipeline(simulation.recording().calibration, settings, Notices(), refines=refines)
    return pipeline, pipeline.run(readings)
