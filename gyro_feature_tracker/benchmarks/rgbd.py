"""The rgbd suite: the accuracy and speed of RGB-D tracking, beside OpenCV's odometry."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from ..alignment.rgbd.direct import align
from ..alignment.rgbd.view import RgbdView, ViewMaker
from ..arrays import Floats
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
from .repeats import REPEATS, median_and_range
from .threads import opencv_threads

_PEERS = {"OpenCV, RGB": False, "OpenCV, RGB and depth": True}
_PEER, _ALIGNMENT, _PIPELINE = "OpenCV, RGB", "One alignment", "Whole pipeline, with anchors"
_WARM_UP_FRAMES = 5
_DEPTH_SEARCH_FRAMES = 60


@dataclass
class _Run:
    recording: Recording
    trajectories: dict[str, Trajectory] = field(default_factory=dict)
    seconds: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        start = time.process_time()
        yield
        self.seconds[name].append(time.process_time() - start)


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """Measure the recordings that have depth."""
    if recordings:
        crossed = [each for each in recordings if each.truth and _has_depth(each)]
        return _tables(recordings, settings) + [_with_panels(each, settings) for each in crossed]
    imaging = Imaging(noise=2, flicker=0.1, depth_noise=0.0015)
    scenario = Scenario(Camera.from_field_of_view(640, 480, 1.1), 5, imu=None, imaging=imaging, depth=True)
    seeded = [_tables([Simulation(replace(scenario, seed=seed)).recording()], settings) for seed in range(REPEATS)]
    return [median_and_range(tables) for tables in zip(*seeded, strict=True)]


def _tables(recordings: Sequence[Recording], settings: Settings) -> list[Table]:
    with opencv_threads(1):
        runs = [_run(recording, settings) for recording in recordings if _has_depth(recording)]
    return [table for table in (_accuracy(runs), _speed(runs)) if table.rows]


def _has_depth(recording: Recording) -> bool:
    frames = (reading for reading in recording.readings() if isinstance(reading, Frame))
    return any(frame.depth is not None for frame in islice(frames, _DEPTH_SEARCH_FRAMES))


def _run(recording: Recording, settings: Settings) -> _Run:
    """Everything takes its turn at each frame, so that a busy machine slows all alike."""
    run, camera = _Run(recording), recording.calibration.camera
    pipeline = Pipeline(recording.calibration, settings, Notices(), refines=True)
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
        poses["With anchors, live"].append(result.pose.map_from_camera)
        poses["Without anchors"].append(result.pose.odom_from_camera)
        if result.camera != camera or frame.depth is None or frame.depth.shape != frame.image.shape:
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
    pipeline.refine()
    run.trajectories["With anchors"] = pipeline.trajectory()
    run.trajectories |= {name: Trajectory(np.array(stamps_ns), np.array(each)) for name, each in poses.items()}
    return run


def _align(previous: RgbdView | None, view: RgbdView) -> RgbdView:
    if previous is not None:
        align(previous, view, np.eye(4))
    return view


def _accuracy(runs: list[_Run]) -> Table:
    rows: list[Sequence[str | float]] = []
    for run in runs:
        if (truth := run.recording.truth) is None:
            continue
        ours = run.trajectories["With anchors"]
        still = np.tile(np.eye(4), (len(ours), 1, 1))
        still[:, :3, 3] = 1.0  # anywhere but the origin, which means no position
        for name, trajectory in (*run.trajectories.items(), ("Never moving", replace(ours, poses=still))):
            errors = compare(trajectory, truth)
            rows.append([run.recording.name, name, errors.ate_m, errors.rotation_rms_deg, errors.rpe_m, errors.rpe_deg])
    method = (
        "RMS errors. Rotation is since the first frame, and RPE is from one frame to the next. OpenCV works from frame "
        "to frame, so its fair match is ours without anchors."
    )
    columns = ("Recording", "Method", "ATE (m)", "Rotation (degrees)", "RPE (m)", "RPE (degrees)")
    return Table("RGB-D accuracy", columns, rows, method)


def _with_panels(recording: Recording, settings: Settings) -> Table:
    """From either side in turn, and at moments spread over the recording."""
    stamps_ns = [each.stamp_ns for each in recording.readings() if isinstance(each, Frame)]
    spare = max((stamps_ns[-1] - stamps_ns[0]) / SECOND_NS - Crossing.seconds, 0.0)
    panels = (
        Crossing(spare * (seed + 1) / (REPEATS + 1), leftward=seed % 2 == 1, seed=seed) for seed in range(REPEATS)
    )
    return median_and_range([_with_panel(recording, settings, panel) for panel in panels], "crossings")


def _with_panel(recording: Recording, settings: Settings, panel: Crossing) -> Table:
    assert recording.truth is not None
    pipeline = Pipeline(recording.calibration, settings, Notices(), refines=True)
    odometry = np.array([each.pose.odom_from_camera for each in pipeline.run(panel.pasted(recording.readings()))])
    pipeline.refine()
    final = pipeline.trajectory()
    errors = {
        "With anchors": compare(final, recording.truth),
        "Without anchors": compare(replace(final, poses=odometry), recording.truth),
    }
    rows: list[Sequence[str | float]] = [[name, each.ate_m, each.rotation_rms_deg] for name, each in errors.items()]
    method = (
        f"A textured panel {panel.distance:g} m away, which hides {panel.share:.0%} of the view, is pasted into the "
        f"images and the depth, and slides across in {panel.seconds:g} s."
    )
    return Table(f"{recording.name} with a panel crossing", ("Method", "ATE (m)", "Rotation (degrees)"), rows, method)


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
