"""Writes a recording as a ROS 2 bag that runs with no other file."""

from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..estimation.calibration import Calibration
from ..geometry import se3
from ..messages import gnss, standard
from ..sensors import Frame, GnssFix, ImuSample, MagneticField, Reading, WheelTwist
from .bags.writer import CAMERA_FRAME, RIGHT_FRAME, BagWriter, odometry, stamped, transforms
from .recording import Recording

IMU_FRAME, BASE_FRAME, ANTENNA_FRAME = "imu_link", "base_link", "gnss_link"


def write_bag(path: Path | str, recording: Recording) -> None:
    """Write a new bag folder, or one bare file if `path` ends in .mcap. It appears only once it is whole.

    Compass headings have no standard message, and are left out.
    """
    path = Path(path).resolve()
    if path.exists() and (path.suffix == ".mcap" or not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists already: remove it, or choose another name")
    path.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as scratch:
        draft = Path(scratch, path.stem if path.suffix == ".mcap" else path.name)
        with closing(BagWriter(draft)) as bag:
            _write(bag, recording)
        (next(draft.glob("*.mcap")) if path.suffix == ".mcap" else draft).replace(path)


def _write(bag: BagWriter, recording: Recording) -> None:
    calibration, truth, poses_written = recording.calibration, recording.truth, 0
    links, has_antenna = mountings(calibration), False

    def write_truth(end: int) -> None:
        nonlocal poses_written
        assert truth is not None
        for stamp_ns, pose in zip(
            truth.stamps_ns[poses_written:end].tolist(), truth.poses[poses_written:end], strict=True
        ):
            bag.write("/ground_truth", stamp_ns, odometry(stamp_ns, "world", pose))
            poses_written += 1

    for count, reading in enumerate(recording.readings()):
        is_due = count == 0
        if isinstance(reading, GnssFix) and not has_antenna:
            links.append((CAMERA_FRAME, ANTENNA_FRAME, se3.from_parts(np.eye(3), reading.antenna)))
            is_due = has_antenna = True
        if links and is_due:
            bag.write("/tf_static", reading.stamp_ns, transforms(reading.stamp_ns, *links))
        if isinstance(reading, Frame):
            bag.write_frame(reading, reading.camera or calibration.camera, calibration.right)
            if truth is not None:
                write_truth(int(np.searchsorted(truth.stamps_ns, reading.stamp_ns, "right")) + 1)
        else:
            _write_other(bag, reading)


def mountings(calibration: Calibration) -> list[tuple[str, str, Floats]]:
    """TF's (parent, child, parent_from_child) for each sensor whose place is known.

    The camera is the others' parent, so that odometry can hang them all under any frame it likes.
    """
    links = []
    if calibration.base_from_camera is not None:
        links.append((BASE_FRAME, CAMERA_FRAME, calibration.base_from_camera))
    if calibration.gyro.camera_from_imu is not None:
        links.append((CAMERA_FRAME, IMU_FRAME, calibration.camera_from_imu_pose()))
    if calibration.right:
        links.append((CAMERA_FRAME, RIGHT_FRAME, calibration.right.left_from_right))
    return links


def _write_other(bag: BagWriter, reading: Reading) -> None:
    if isinstance(reading, ImuSample):
        message = stamped("sensor_msgs/msg/Imu", reading.stamp_ns, IMU_FRAME)
        standard.fill_imu(message, reading, IMU_FRAME)
        bag.write("/imu/data_raw", reading.stamp_ns, message)
    elif isinstance(reading, MagneticField):
        message = stamped("sensor_msgs/msg/MagneticField", reading.stamp_ns, IMU_FRAME)
        standard.fill_vector(message.magnetic_field, reading.field)
        bag.write("/imu/mag", reading.stamp_ns, message)
    elif isinstance(reading, GnssFix):
        message = stamped("sensor_msgs/msg/NavSatFix", reading.stamp_ns, ANTENNA_FRAME)
        gnss.fill_fix(message, reading)
        bag.write("/gnss/fix", reading.stamp_ns, message)
    elif isinstance(reading, WheelTwist):
        message = stamped("nav_msgs/msg/Odometry", reading.stamp_ns, "wheel_odom")
        standard.fill_wheel_twist(message, reading, BASE_FRAME)
        bag.write("/wheel/odom", reading.stamp_ns, message)
