"""The nodes' latency, losses, CPU, memory and start times, beside five empty nodes on the same topics.

`python -m gyro_feature_tracker.nodes.bench MINUTES` watches the nodes' memory for that long.
"""

import itertools
import math
import os
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import psutil

from ..arrays import Floats
from ..calibration.files import save_calibration
from ..config import Settings
from ..evaluation.tables import Table
from ..recordings.recording import Recording
from ..sensors import SECOND_NS, Frame, Reading
from ..simulation import motions
from ..simulation.scenario import Imaging, Scenario, camera
from ..simulation.simulate import Simulation
from .environment import private_domain
from .executables import NODES, require_ros
from .processes import NodeProcesses, parameter

if TYPE_CHECKING:
    from .player import Listener, Player

SECONDS = 20
SWAY_PERIOD = 4
_CAMERA_DELAY_NS = 10_000_000
_METHOD = (
    f"Simulated frames at 30 Hz, each sent {_CAMERA_DELAY_NS / 1e6:.0f} ms after its stamp, and an IMU at 200 Hz, for "
    f"{SECONDS} s after {SWAY_PERIOD} s of settling. The empty nodes are plain rclpy nodes with the same topics. "
    "Latency runs from publishing an image to hearing the answer. CPU is the five processes' sum, in percent of a core."
)


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """Measure on simulated frames, whatever the recordings, since size and rate must be fixed."""
    require_ros()
    rows: list[list[str | float]] = []
    starts: list[list[str | float]] = []
    for label, scene in (("752x480 mono8", _Scene(752, 480)), ("1280x720 rgb8", _Scene(1280, 720, colour=True))):
        for kind, module in (("empty", "empty"), ("ours", "executables")):
            with _running(scene, settings, out / "logs" / kind, module) as run:
                rows.append([label, kind, *run.measure(SECONDS)])
    scene = _Scene(752, 480)
    with tempfile.TemporaryDirectory() as cache:
        for label in ("cold: nothing compiled", "warm"):
            with _running(scene, settings, out / "logs" / "start", "executables", NUMBA_CACHE_DIR=cache) as run:
                starts.append([label, run.start_seconds])
    columns = ["Images", "Nodes", "Lost (%)", "tracks, median (ms)", "tracks, 99% (ms)", "odom, median (ms)"]
    return [
        Table("Nodes", [*columns, "odom, 99% (ms)", "CPU (%)", "Largest node (MB)"], rows, _METHOD),
        Table("Start", ["Start", "Seconds until all five are ready"], starts),
    ]


def endurance(minutes: float, out: Path) -> Table:
    """Each node's resident memory, at five times during a long run."""
    rows: list[list[str | float]] = []
    with _running(_Scene(752, 480), Settings(), out, "executables") as run:
        for part in range(1, 6):
            lost = run.measure(12 * minutes)[0]
            rows.append([part * minutes / 5, lost, *run.megabytes()])
    return Table("Resident memory (MB)", ["Minutes", "Lost (%)", *NODES], rows)


class _Scene:
    """One period of a swaying camera, rendered once and repeated with new stamps."""

    def __init__(self, width: int, height: int, *, colour: bool = False) -> None:
        scenario = Scenario(camera(width, height), SWAY_PERIOD, 30.0, sway, imaging=Imaging(noise=2.0))
        self._simulation, self._colour = Simulation(scenario), colour
        self.recording = self._simulation.recording()
        self._period: list[Reading] = []

    def readings(self) -> Iterator[Reading]:
        """Without end, and in the order of their arrival."""
        if not self._period:
            start_ns = self._simulation.stamp_ns(0)
            inside = (
                each for each in self.recording.readings() if 0 <= each.stamp_ns - start_ns < SWAY_PERIOD * SECOND_NS
            )
            self._period = sorted(map(self._as_sent, inside), key=_arrival_ns)
        for lap in itertools.count():
            yield from (replace(each, stamp_ns=each.stamp_ns + lap * SWAY_PERIOD * SECOND_NS) for each in self._period)

    def _as_sent(self, reading: Reading) -> Reading:
        if self._colour and isinstance(reading, Frame):
            return replace(reading, image=np.dstack([reading.image] * 3))
        return reading


@dataclass
class _Run:
    player: "Player"
    listener: "Listener"
    processes: list[psutil.Process]
    frames: Iterator[Frame]
    start_seconds: float

    def measure(self, seconds: float) -> list[float]:
        """Lost frames, the latencies, CPU and memory."""
        if not self.player.sent_at:
            self._play(SWAY_PERIOD)
        self.player.sent_at.clear()
        self.listener.clear()
        cpu_before, start = self._cpu_seconds(), time.monotonic()
        self._play(seconds)
        cpu = 100 * (self._cpu_seconds() - cpu_before) / (time.monotonic() - start)
        self.listener.finish()
        latencies = [np.percentile(self.listener.latencies(each) or [np.nan], (50, 99)) for each in ("tracks", "odom")]
        return [100 * (1 - self.listener.share("odom")), *1e3 * np.concatenate(latencies), cpu, max(self.megabytes())]

    def megabytes(self) -> list[float]:
        """Each node's resident memory."""
        return [process.memory_info().rss / 1e6 for process in self.processes]

    def _play(self, seconds: float) -> None:
        for _ in itertools.islice(self.frames, round(30 * seconds)):
            pass

    def _cpu_seconds(self) -> float:
        return sum(sum(process.cpu_times()[:2]) for process in self.processes)


@contextmanager
def _running(scene: _Scene, settings: Settings, logs: Path, module: str, **environment: str) -> Iterator[_Run]:
    from .player import Listener
    from .replay import player_of

    logs.mkdir(parents=True, exist_ok=True)
    save_calibration(logs / "calibration.yaml", scene.recording.calibration)
    arguments = parameter("calibration", logs / "calibration.yaml")
    for name, value in settings.values().items() - Settings().values().items():
        arguments += parameter(name, value)
    with (
        private_domain(),
        NodeProcesses(logs, arguments, module) as nodes,
        player_of(replace(scene.recording, readings=scene.readings)) as player,
    ):
        listener, start = Listener(player), time.monotonic()
        nodes.start(*NODES, environment={**os.environ, **environment})
        player.wait(600, until=lambda: nodes.check() or len(player.ready_nodes()) == len(NODES))
        start_seconds = time.monotonic() - start
        player.wait_for_nodes(0)
        processes = [psutil.Process(each.pid) for each in nodes.running.values()]
        yield _Run(player, listener, processes, player.play(scene.readings()), start_seconds)


def sway(seconds: float, radius: float = 0.1) -> Floats:
    """A motion that repeats, so that its frames need rendering only once."""
    phase = math.tau * seconds / SWAY_PERIOD
    position = (radius * (math.cos(phase) - 1), radius * math.sin(phase), 0.0)
    return motions.look(position, 0.6 * math.sin(phase), 0.15 * math.sin(2 * phase), 0.1 * math.cos(phase))


def _arrival_ns(reading: Reading) -> int:
    return reading.stamp_ns + (_CAMERA_DELAY_NS if isinstance(reading, Frame) else 0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(endurance(float(sys.argv[1]), Path(folder)).markdown())
