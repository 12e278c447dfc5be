"""The nodes' latency, losses, CPU and memory, beside five empty nodes on the same topics.

`python -m gyro_feature_tracker.benchmarks.nodes.suite MINUTES` watches the nodes' memory for that long.
"""

import itertools
import os
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import psutil

from ...arrays import Floats
from ...calibration.files import save_calibration
from ...config import Settings
from ...errors import Notices
from ...nodes import executables
from ...nodes.executables import NODES, require_ros
from ...nodes.playback.processes import NodeProcesses, parameter
from ...nodes.support.environment import private_domain
from ...pipeline import Pipeline
from ...recordings.recording import Recording
from ...results.tables import Table
from ...results.trajectory_error import compare
from ...sensors import Frame
from ..odometry.live import LivePoses
from ..repeats import REPEATS, median_and_range
from .sway import CAMERA_DELAY_NS, FRAME_RATE, SWAY_PERIOD, endless_recording

if TYPE_CHECKING:
    from ...nodes.playback.player import Listener, Player

SECONDS = 12
Row = list[str | float]
_ANSWERS = ("odom", "tracks")
_METHOD = (
    f"Simulated frames at {FRAME_RATE} Hz, each sent {CAMERA_DELAY_NS / 1e6:.0f} ms after its stamp, and an IMU at "
    f"200 Hz, in rounds of {SECONDS} s after {SWAY_PERIOD} s of settling. The empty nodes are plain rclpy nodes with "
    "the same topics. Latency runs from publishing an image to receiving the answer."
)


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """Latency and load are measured on simulated frames, since size and rate must be fixed. Recordings are replayed."""
    require_ros()
    logs, mono = out / "logs", endless_recording(752, 480)
    tables = _latency_and_load(mono, settings, logs)
    if recordings:
        columns = ["Recording", "Lap", "With odom (%)", "With tracks (%)", "Largest difference from offline (degrees)"]
        columns += ["Live ATE (m)", "Offline (m)", "Ratio"]
        rows = [row for recording in recordings for row in _two_laps(recording, settings, logs / "replay")]
        tables.append(Table("Replay", columns, rows, "Played twice over, in real time, to five processes."))
    return tables


def endurance(minutes: float, logs: Path) -> Table:
    """Each node's resident memory, at five times during a long run."""
    rows: list[Row] = []
    recording = endless_recording(752, 480)
    with running(recording, Settings(), logs) as run:
        frames = run.player.play(recording.readings())
        for part in range(1, 6):
            run.play(frames, 12 * minutes)
            rows.append([part * minutes / 5, run.percent_lost(), *run.megabytes()])
    return Table("Resident memory (MB)", ["Minutes", "Lost (%)", *NODES], rows)


def _latency_and_load(mono: Recording, settings: Settings, logs: Path) -> list[Table]:
    latencies: list[list[Row]] = [[] for _ in range(REPEATS)]
    loads: list[Row] = []
    for label, recording in (("752x480 mono8", mono), ("1280x720 rgb8", endless_recording(1280, 720, colour=True))):
        for kind, module in (("empty", f"{__package__}.empty"), ("ours", executables.__name__)):
            with running(recording, settings, logs / kind, module) as run:
                frames, cpu = run.player.play(recording.readings()), np.zeros(len(NODES))
                run.play(frames, SWAY_PERIOD)
                for rows in latencies:
                    cpu += run.play(frames, SECONDS) / REPEATS
                    rows.append([label, kind, run.percent_lost(), *run.milliseconds()])
                each_node = (f"{share:.0f}% / {size:.0f} MB" for share, size in zip(cpu, run.megabytes(), strict=True))
                loads.append([label, kind, *each_node, f"{cpu.sum():.0f}%"])
    quantiles = [f"{topic}, {quantile} (ms)" for topic in _ANSWERS for quantile in ("median", "99%")]
    rounds = [Table("Latency", ["Images", "Nodes", "Lost (%)", *quantiles], rows, _METHOD) for rows in latencies]
    return [
        median_and_range(rounds, "rounds"),
        Table("CPU and memory", ["Images", "Nodes", *NODES, "All"], loads, "Percent of one core, and resident memory."),
    ]


def _two_laps(recording: Recording, settings: Settings, logs: Path) -> Iterator[Row]:
    results = Pipeline(recording.calibration, settings, Notices()).run(recording.readings())
    offline, truth = LivePoses(each.pose for each in results), recording.truth
    offline_ate = offline.errors(truth).ate_m if truth else np.nan
    with running(recording, settings, logs) as run:
        for lap in (1, 2):
            run.play(run.player.play(recording.readings()))
            live = run.listener.odometry()
            difference, ate = np.nan, np.nan
            if len(live) > 1:
                difference = compare(live, offline.trajectory).rotation_deg.max()
                ate = compare(live, truth, has_position=run.listener.has_position()).ate_m if truth else np.nan
            shares = (100 * run.listener.share(topic) for topic in _ANSWERS)
            yield [recording.name, lap, *shares, difference, ate, offline_ate, ate / offline_ate]


@dataclass
class _Run:
    player: "Player"
    listener: "Listener"
    processes: list[psutil.Process]
    start_seconds: float

    def play(self, frames: Iterator[Frame], seconds: float | None = None) -> Floats:
        """Send frames, and keep the answers to those alone. Returns each node's CPU, in percent of a core."""
        self.player.sent_at.clear()
        self.listener.clear()
        cpu_before, start = self._cpu_seconds(), time.monotonic()
        for _ in itertools.islice(frames, None if seconds is None else round(FRAME_RATE * seconds)):
            pass
        cpu = 100 * (self._cpu_seconds() - cpu_before) / (time.monotonic() - start)
        self.listener.finish()
        return cpu

    def percent_lost(self) -> float:
        return 100 * (1 - min(map(self.listener.share, _ANSWERS)))

    def milliseconds(self) -> Floats:
        """The median and the 99th percentile of each answer's latency."""
        return 1e3 * np.ravel([np.percentile(self.listener.latencies(each) or [np.nan], (50, 99)) for each in _ANSWERS])

    def megabytes(self) -> list[float]:
        return [process.memory_info().rss / 1e6 for process in self.processes]

    def _cpu_seconds(self) -> Floats:
        return np.array([sum(process.cpu_times()[:2]) for process in self.processes])


@contextmanager
def running(
    recording: Recording, settings: Settings, logs: Path, module: str = executables.__name__, **environment: str
) -> Iterator[_Run]:
    """Five processes that are ready for a recording, in a ROS domain of their own."""
    from ...nodes.playback.player import SETTLE, Listener
    from ...nodes.playback.replay import player_of

    logs.mkdir(parents=True, exist_ok=True)
    save_calibration(logs / "calibration.yaml", recording.calibration)
    arguments = parameter("calibration", logs / "calibration.yaml")
    for name, value in settings.values().items() - Settings().values().items():
        arguments += parameter(name, value)
    with private_domain(), NodeProcesses(logs, arguments, module) as nodes, player_of(recording) as player:
        listener, start = Listener(player), time.monotonic()
        nodes.start(*NODES, environment={**os.environ, **environment})
        player.wait_for_nodes(600, nodes.check)
        start_seconds = time.monotonic() - start - SETTLE
        yield _Run(player, listener, [psutil.Process(each.pid) for each in nodes.running.values()], start_seconds)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(endurance(float(sys.argv[1]), Path(folder)).markdown())
