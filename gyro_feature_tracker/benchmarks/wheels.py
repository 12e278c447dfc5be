"""The wheels suite: a simulated ground robot, with each set of sensors beside the wheels alone."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Floats, Ints
from ..config import Settings
from ..errors import Notices
from ..geometry import se3
from ..geometry.trajectory import Trajectory
from ..pipeline import Pipeline
from ..recordings.recording import Recording
from ..results.tables import Table
from ..sensors import SECOND_NS, ImuSample, Reading, WheelTwist
from ..simulation import scenes
from ..simulation.ground_robot import GroundRobot
from ..simulation.scenario import Slip, Wheels
from ..simulation.simulate import Simulation
from .odometry.live import LivePoses, Measurement, TrackedFrame, fuse
from .odometry.sensors import SENSORS, scenario
from .repeats import REPEATS, median_and_range

METRES = 100.0
_HALL, _REACH = 3.0, (7.0, 5.5)
_SCALE_ERROR = 1.03
_WITHOUT = {"Camera and IMU": WheelTwist, "Camera and wheels": ImuSample}
_COLUMNS = "Sensors", "End error (% of the distance)", "Worst error (m)", "End heading error (deg)"


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """It takes no recording."""
    return [] if recordings else [median_and_range([drive(settings, METRES, seed) for seed in range(REPEATS)])]


def simulation(metres: float, seed: int) -> Simulation:
    """The wheels slip twice: both for two seconds, and then one for a second."""
    robot = GroundRobot(reach=_REACH, seed=seed)
    seconds = robot.seconds_to_drive(metres)
    slips = Slip(seconds / 3, seconds / 3 + 2), Slip(2 * seconds / 3, 2 * seconds / 3 + 1, speed=0.1, turn_rate=0.4)
    wheels = Wheels(robot.base_from_camera, speed_scale=_SCALE_ERROR, turn_scale=_SCALE_ERROR, slips=slips)
    return Simulation(replace(scenario(robot, seconds, seed), scene=scenes.room(seed, _HALL), wheels=wheels))


def drive(settings: Settings, metres: float, seed: int) -> Table:
    """The frames are rendered and tracked once, with every sensor."""
    recording, kept = simulation(metres, seed).recording(), list[Measurement]()
    calibration, truth = recording.calibration, recording.truth
    assert truth is not None
    assert calibration.base_from_camera is not None

    def keep(reading: Reading) -> Reading:
        if isinstance(reading, ImuSample | WheelTwist):
            kept.append(reading)
        return reading

    pipeline, estimates = Pipeline(calibration, settings.changed({"anchors.enabled": False}), Notices()), []
    for result in pipeline.run(map(keep, recording.readings())):
        kept.append(TrackedFrame(result.frame.stamp_ns, result.tracks))
        estimates.append(result.pose)
    poses = {"Camera, IMU and wheels": LivePoses(estimates).trajectory.poses}
    for name, kind in _WITHOUT.items():
        others = (each for each in kept if not isinstance(each, kind))
        poses[name] = LivePoses(fuse(calibration, settings, others)).trajectory.poses
    twists = [each for each in kept if isinstance(each, WheelTwist)]
    poses["Wheels"] = dead_reckoning(twists, truth.stamps_ns) @ calibration.base_from_camera
    method = (
        f"Simulated. A robot drives at least {metres:g} m at 0.5 m/s in a hall of 19 by 16 m, with straight runs, "
        f"turns on the spot and stops. Its wheels read {100 * (_SCALE_ERROR - 1):.0f}% too much, and slip twice. "
        f"{SENSORS} The errors are of odom, which has no anchors, with no fit but that of the first pose."
    )
    return Table("Wheels", _COLUMNS, [[name, *errors(each, truth.poses)] for name, each in poses.items()], method)


def dead_reckoning(twists: Sequence[WheelTwist], stamps_ns: Ints) -> Floats:
    """The base's poses at these stamps, by the wheels alone."""
    times_ns = np.array([each.stamp_ns for each in twists])
    values = np.array([np.concatenate((each.linear, each.angular)) for each in twists])
    poses = [np.eye(4)]
    for step in (values[1:] + values[:-1]) / 2 * np.diff(times_ns)[:, None] / SECOND_NS:
        poses.append(poses[-1] @ se3.exp(step))
    return Trajectory(times_ns, np.array(poses)).at(stamps_ns.clip(times_ns[0], times_ns[-1])).poses


def errors(found: Floats, true: Floats) -> tuple[float, float, float]:
    """The figures of a row, from (n, 4, 4) poses. The truth's z must be up."""
    placed = true[0] @ np.linalg.inv(found[0]) @ found
    misses = np.linalg.norm((placed - true)[:, :3, 3], axis=1)
    distance = np.linalg.norm(np.diff(true[:, :3, 3], axis=0), axis=1).sum()
    turn = placed[-1, :3, :3] @ true[-1, :3, :3].T
    return 100 * misses[-1] / distance, misses.max(), abs(math.degrees(math.atan2(turn[1, 0], turn[0, 0])))
