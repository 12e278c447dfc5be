"""The rgbd suite: the accuracy and speed of RGB-D tracking, beside OpenCV's odometry."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from ..alignment.rgbd.direct import align
from ..alignment.rgbd.view import RgbdView, ViewMaker
from ..arrays import Floats, Ints
from ..config import Settings
from ..errors import Notices
from ..geometry.camera import Camera
from ..geometry.trajectory import Trajectory
from ..pipeline import Pipeline
from ..recordings.recording import Recording
from ..results.tables import Table
from ..results.trajectory_error import compare
from ..sensors import SECOND_NS, Frame
from ..simulation.scenario import Imaging, Scenario
from ..simulation.simulate import Simulation
from . import opencv_odometry
from .crossing import Crossing
from .opencv_odometry import OpenCvOdometry
from .repeats import REPEATS, median_and_range, over_starts
from .threads import opencv_threads

_PEERS = {"OpenCV, RGB": False, "OpenCV, RGB and depth": True}
_PEER, _ALIGNMENT, _PIPELINE = "OpenCV, RGB", "One alignment", "Whole pipeline, with anchors"
_COLUMNS = "Recording", "Method", "ATE (mm)", "Rotation (degrees)", "RPE (mm)", "RPE (degrees)"
_WARM_UP_FRAMES = 5
_DEPTH_SEARCH_FRAMES = 60


@dataclass
class _Run:
    recording: Recording
    rows: list[Sequence[str | float]] = field(default_factory=list)
    """The peers' errors."""
    seconds: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        start = time.process_time()
        yield
        self.seconds[name].append(time.process_time() - start)


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """Measure the recordings that have depth."""
    if recordings:
        with_depth = [each for each in recordings if _has_depth(each)]
        posed = [each for each in with_depth if each.truth]
        ours = over_starts(posed, lambda each: [_ours(each, settings)])
        return ours + _beside_peers(with_depth, settings) + [_with_panels(each, settings) for each in posed]
    imaging = Imaging(noise=2, flicker=0.1, depth_noise=0.0015)
    scenario = Scenario(Camera.from_field_of_view(640, 480, 1.1), 5, imu=None, imaging=imaging, depth=True)
    seeded = (Simulation(replace(scenario, seed=seed)).recording() for seed in range(REPEATS))
    runs = [[_ours(each, settings), *_beside_peers([each], settings)] for each in seeded]
    return [median_and_range(tables) for tables in zip(*runs, strict=True)]


def _ours(recording: Recording, settings: Settings) -> Table:
    pipeline = Pipeline(recording.calibration, settings, Notices(), refines=True)
    live = [(each.pose.map_from_camera, each.pose.odom_from_camera) for each in pipeline.run(recording.readings())]
    pipeline.refine()
    final, (in_map, in_odom) = pipeline.trajectory(), np.swapaxes(live, 0, 1)
    poses = {"With anchors": final.poses, "With anchors, live": in_map, "Without anchors": in_odom}
    method = "RMS errors. Rotation is since the first frame, and RPE is from one frame to the next."
    return Table("RGB-D accuracy", _COLUMNS, _rows(recording, final.stamps_ns, poses), method)


def _rows(recording: Recording, stamps_ns: Ints, poses: Mapping[str, Floats]) -> list[Sequence[str | float]]:
    if recording.truth is None:
        return []
    errors = {name: compare(Trajectory(stamps_ns, each), recording.truth) for name, each in poses.items()}
    return [
        [recording.name, name, 1e3 * e.ate_m, e.rotation_rms_deg, 1e3 * e.rpe_m, e.rpe_deg]
        for name, e in errors.items()
    ]


def _beside_peers(recordings: Sequence[Recording], settings: Settings) -> list[Table]:
    with opencv_threads(1):
        runs = [_run(recording, settings) for recording in recordings]
    method = (
        "OpenCV works from frame to frame, so its fair match is ours without anchors, and a later start would repeat "
        "its steps."
    )
    peers = Table("RGB-D peers", _COLUMNS, [row for run in runs for row in run.rows], method)
    return [table for table in (peers, _speed(runs)) if table.rows]


def _has_depth(recording: Recording) -> bool:
    frames = (reading for reading in recording.readings() if isinstance(reading, Frame))
    return any(frame.depth is not None for frame in islice(frames, _DEPTH_SEARCH_FRAMES))


def _run(recording: Recording, settings: Settings) -> _Run:
    """Everything takes its turn at each frame, so that a busy machine slows all alike."""
    run, camera = _Run(recording), recording.calibration.camera
    pipeline = Pipeline(recording.calibration, settings, Notices())
    assert camera is not None
    peers = {
        name: OpenCvOdometry(camera, with_depth=flag) for name, flag in _PEERS.items() if opencv_odometry.AVAILABLE
    }
    maker, previous = ViewMaker(camera), None
    stamps_ns: list[int] = []
    poses: dict[str, list[Floats]] = defaultdict(list)
    for result in pipeline.run(recording.readings()):
        frame = result.frame
        stamps_ns.append(frame.stamp_ns)
        size = camera.height, camera.width
        if frame.depth is None or not frame.depth.shape == frame.image.shape == size:
            for name, peer in peers.items():
                poses[name].append(peer.pose)
            continue
        run.seconds[_PIPELINE].append(sum(result.seconds.values()))
        with run.timing(_ALIGNMENT):
            previous = _align(previous, maker.view(frame.image, frame.depth, settings.rgbd))
        for name, peer in peers.items():
            with run.timing(name):
                peer.step(frame.image, frame.depth)
            poses[name].append(peer.pose)
    still = np.tile(np.eye(4), (len(stamps_ns), 1, 1))
    still[:, :3, 3] = 1.0  # anywhere but the origin, which means no position
    found = {name: np.array(each) for name, each in poses.items()}
    run.rows = _rows(recording, np.array(stamps_ns), found | {"Never moving": still})
    return run


def _align(previous: RgbdView | None, view: RgbdView) -> RgbdView:
    if previous is not None:
        align(previous, view, np.eye(4))
    return view


def _with_panels(recording: Recording, settings: Settings) -> Table:
    """From either side in turn, and at moments spread over the recording."""
    readings = list(recording.readings())
    stamps_ns = [each.stamp_ns for each in readings if isinstance(each, Frame)]
    spare = max((stamps_ns[-1] - stamps_ns[0]) / SECOND_NS - Crossing.seconds, 0.0)
    panels = (
        Crossing(spare * (seed + 1) / (REPEATS + 1), leftward=seed % 2 == 1, seed=seed) for seed in range(REPEATS)
    )
    method = (
        f"A textured panel {Crossing.distance:g} m away, which hides {Crossing.share:.0%} of the view, is pasted into "
        f"the images and the depth, and slides across in {Crossing.seconds:g} s."
    )
    tables = [_ours(replace(recording, readings=partial(each.pasted, readings)), settings) for each in panels]
    return median_and_range(
        [replace(each, title="With a panel crossing", method=method) for each in tables], "crossings"
    )


def _speed(runs: list[_Run]) -> Table:
    rows: list[Sequence[str | float]] = []
    for run in runs:
        timed = {name: each[_WARM_UP_FRAMES:] for name, each in run.seconds.items() if len(each) > _WARM_UP_FRAMES}
        for name, seconds in timed.items():
            speed = float(np.mean(timed[_PEER]) / np.mean(seconds)) if _PEER in timed else "-"
            rows.append([run.recording.name, name, 1e3 * float(np.mean(seconds)), speed])
    method = (
        "Mean CPU time a frame on one thread, without decoding. An alignment starts from no motion, and includes the "
        "new frame's pyramid; ours also includes its covariance. "
    )
    method += f"The peer is OpenCV {cv2.__version__}." if opencv_odometry.AVAILABLE else opencv_odometry.WHY_NOT
    return Table("RGB-D speed", ("Recording", "Method", "ms", "Times as fast as OpenCV's RGB"), rows, method)
