"""ROS messages to our types and back. Messages from rosbags and from rclpy both work."""

import functools
from array import array
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..calibration.dialects import camera_from_info
from ..calibration.stereo import DriverCamera, rectifying
from ..errors import InputError, Notices
from ..geometry import se3, so3
from ..geometry.camera import Camera
from ..geometry.stereo import SecondCamera
from ..inertial.travel import Travel
from ..sensors import SECOND_NS, ImuSample, MagneticField, WheelTwist
from ..tracking.tracks import Tracks

_UINT32, _FLOAT32 = 6, 7  # PointField's numbers for them
_TRACK_NAMES = ("x", "y", "z", "id", "u", "v", "age", "cov_uu", "cov_uv", "cov_vv", "drift_uu", "drift_uv", "drift_vv")
_TRACK = np.dtype([(name, "<u4" if name in ("id", "age") else "<f4") for name in _TRACK_NAMES])
_TRACK_WITHOUT_DRIFT = np.dtype(_TRACK.descr[:-3])
_LANDMARK = np.dtype(_TRACK.descr[:4])
_TRAVEL = np.dtype([("id", "<u4"), *((name, "<f4") for name in ("rho", "rho_sigma", "vx", "vy", "vz", "v_sigma"))])


def stamp_ns(stamp: Any) -> int:
    """A Time, such as a header's stamp."""
    return stamp.sec * SECOND_NS + stamp.nanosec


def fill_header(message: Any, stamp_ns: int, frame_id: str) -> None:
    """Set a message's stamp and frame."""
    header = message.header
    header.stamp.sec, header.stamp.nanosec = divmod(int(stamp_ns), SECOND_NS)
    header.frame_id = frame_id


def vector(field: Any) -> Floats:
    """A Vector3 or a Point."""
    return np.array((field.x, field.y, field.z), np.float64)


def quaternion(field: Any) -> Floats:
    """A Quaternion, as (x, y, z, w)."""
    return np.array((field.x, field.y, field.z, field.w), np.float64)


def fill_vector(field: Any, values: Floats) -> None:
    """Set a Vector3 or a Point."""
    field.x, field.y, field.z = values.tolist()


def fill_quaternion(field: Any, values: Floats) -> None:
    """Set a Quaternion from (x, y, z, w)."""
    field.x, field.y, field.z, field.w = values.tolist()


def pose_numbers(pose: Floats) -> list[float]:
    """A 4x4 matrix as the seven numbers of a Pose or a Transform."""
    return pose[:3, 3].tolist() + so3.to_quaternion(np.array(pose[:3, :3], order="C")).tolist()


def fill_pose(position: Any, orientation: Any, pose: Floats) -> None:
    """Set the two parts of a Pose or a Transform from a 4x4 matrix."""
    position.x, position.y, position.z, orientation.x, orientation.y, orientation.z, orientation.w = pose_numbers(pose)


def imu_sample(message: Any) -> ImuSample:
    """A sensor_msgs/Imu. A part whose covariance begins with -1 is absent (REP 145), and so is a zero quaternion."""
    turn = message.orientation
    return ImuSample(
        stamp_ns(message.header.stamp),
        None if message.angular_velocity_covariance[0] == -1 else vector(message.angular_velocity),
        None if message.linear_acceleration_covariance[0] == -1 else vector(message.linear_acceleration),
        quaternion(turn) if message.orientation_covariance[0] != -1 and any((turn.w, turn.x, turn.y, turn.z)) else None,
    )


def fill_imu(message: Any, sample: ImuSample, frame_id: str) -> None:
    """Set a new sensor_msgs/Imu, marking the absent parts."""
    fill_header(message, sample.stamp_ns, frame_id)
    for name, fill, values in (
        ("angular_velocity", fill_vector, sample.gyro),
        ("linear_acceleration", fill_vector, sample.accel),
        ("orientation", fill_quaternion, sample.world_from_imu),
    ):
        if values is None:
            getattr(message, f"{name}_covariance")[0] = -1.0
        else:
            fill(getattr(message, name), values)


def magnetic_field(message: Any) -> MagneticField:
    """A sensor_msgs/MagneticField."""
    return MagneticField(stamp_ns(message.header.stamp), vector(message.magnetic_field))


def wheel_twist(message: Any) -> WheelTwist:
    """A nav_msgs/Odometry."""
    twist, covariance = message.twist.twist, np.array(message.twist.covariance, np.float64).reshape(6, 6)
    position, turn = vector(message.pose.pose.position), message.pose.pose.orientation
    quaternion = np.array((turn.x, turn.y, turn.z, turn.w), np.float64)
    has_pose = abs(quaternion @ quaternion - 1) < 0.1 and np.isfinite(position).all()
    return WheelTwist(
        stamp_ns(message.header.stamp), vector(twist.linear), vector(twist.angular),
        covariance if covariance.any() else None,
        se3.from_parts(so3.from_quaternion(quaternion), position) if has_pose else None,
    )  # fmt: skip


def fill_wheel_twist(message: Any, twist: WheelTwist, base_frame: str) -> None:
    """Set all but the header of a new nav_msgs/Odometry. Its pose stays at the origin."""
    message.child_frame_id, message.pose.pose.orientation.w = base_frame, 1.0
    fill_vector(message.twist.twist.linear, twist.linear)
    fill_vector(message.twist.twist.angular, twist.angular)
    if twist.covariance is not None:
        message.twist.covariance = twist.covariance.ravel()


def report_marked_absent(message: Any, topic: str, notices: Notices) -> None:
    """Name a part of an Imu that has values and yet is marked absent, since nothing else would explain its absence."""
    for kind, name, part in (
        ("no_gyro", "rates", "angular_velocity"),
        ("no_accel", "accelerations", "linear_acceleration"),
    ):
        if getattr(message, f"{part}_covariance")[0] == -1 and vector(getattr(message, part)).any():
            notices.warn(
                kind,
                f"{topic} has {name}, but marks them absent: its {part}_covariance begins with -1 (REP 145), so they "
                "are not used. Have the driver send zeros there, or the true variances.",
            )


def read_camera_info(message: Any, notices: Notices | None = None, *, rectified: bool = False) -> Camera:
    """The camera of a ROS 1 or ROS 2 sensor_msgs/CameraInfo, cropped to its region of interest, and binned."""
    k, d, p = (getattr(message, name if hasattr(message, name) else name.upper()) for name in "kdp")
    model = message.distortion_model
    if p[0] and not (rectified or k[0]):
        rectified = True
        (notices or Notices()).warn(
            "lens in P",
            "camera_info has a zero K, so the lens was taken from its P. That is right only if the images are "
            "rectified; if they are not, give a calibration file.",
        )
    if rectified and p[0]:
        # K and D describe the raw image. A rectified one is the ideal pinhole in P.
        k, model, d = np.reshape(p, (3, 4))[:, :3].ravel(), "", ()
    camera = camera_from_info(message.width, message.height, k, model, d)
    roi = message.roi
    if 0 < roi.width <= camera.width - roi.x_offset and 0 < roi.height <= camera.height - roi.y_offset:
        cx, cy = camera.cx - roi.x_offset, camera.cy - roi.y_offset
        camera = replace(camera, width=roi.width, height=roi.height, cx=cx, cy=cy)
    across, down = max(message.binning_x, 1), max(message.binning_y, 1)
    if across == down == 1:
        return camera
    width, height = camera.width // across, camera.height // down  # a last bin that is not full is dropped
    return replace(camera, width=width * across, height=height * down).resized(width, height)


def read_driver_camera(message: Any, camera: Camera, *, rectified: bool) -> DriverCamera:
    """A CameraInfo's place in its stereo pair. `camera` is its lens."""
    r, p = (np.array(getattr(message, name if hasattr(message, name) else name.upper()), np.float64) for name in "rp")
    return DriverCamera.of(camera, r, p, rectified=rectified)


def fill_camera_info(message: Any, camera: Camera) -> None:
    """Set all but the header of a new sensor_msgs/CameraInfo. A lens that ROS has no model for gets the nearest."""
    camera = camera.for_opencv()
    k = np.array(((camera.fx, 0, camera.cx), (0, camera.fy, camera.cy), (0, 0, 1)), np.float64)
    if camera.model == "fisheye":
        message.distortion_model, count = "equidistant", 4
    else:
        message.distortion_model, count = (
            ("rational_polynomial", 8) if len(camera.distortion) == 8 else ("plumb_bob", 5)
        )
    message.width, message.height = camera.width, camera.height
    message.d = _sequence(message.d, np.pad(np.array(camera.distortion, float), (0, count - len(camera.distortion))))
    message.k, message.r, message.p = k.ravel(), np.eye(3).ravel(), np.column_stack((k, np.zeros(3))).ravel()


def fill_pair_info(message: Any, left: Camera, second: SecondCamera, *, is_right: bool) -> None:
    """The same for one camera of a pair. R and P rectify both to the left one's K, and the right P has the baseline."""
    fill_camera_info(message, left)
    (left_r, right_r, position), k = rectifying(second), np.reshape(message.k, (3, 3)).copy()
    message.r = left_r.ravel()
    if is_right:
        fill_camera_info(message, second.camera)
        message.r, message.p = right_r.ravel(), np.column_stack((k, k @ -position)).ravel()


def fill_image(message: Any, pixels: Any, encoding: str) -> None:
    """Set all but the header of a new sensor_msgs/Image."""
    data = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    message.height, message.width = pixels.shape[:2]
    message.encoding, message.step = encoding, len(data) // len(pixels)
    message.data = _sequence(message.data, data)


def fill_tracks(message: Any, tracks: Tracks, point_field: type) -> None:
    """Set all but the header of a new sensor_msgs/PointCloud2. `point_field` is the host's PointField class."""
    points = np.empty(len(tracks), _TRACK)
    points["x"], points["y"], points["z"] = tracks.bearings.T
    points["u"], points["v"] = tracks.points.T
    points["id"], points["age"] = tracks.ids, tracks.ages
    points["cov_uu"], points["cov_uv"], _, points["cov_vv"] = tracks.covariances.reshape(-1, 4).T
    drifts = tracks.covariances if tracks.drift_covariances is None else tracks.drift_covariances
    points["drift_uu"], points["drift_uv"], _, points["drift_vv"] = drifts.reshape(-1, 4).T
    _fill_cloud(message, points, point_field)


def fill_landmarks(message: Any, ids: Ints, positions: Floats, point_field: type) -> None:
    """Set all but the header of a new sensor_msgs/PointCloud2, with the fields x, y, z and id."""
    points = np.empty(len(ids), _LANDMARK)
    points["x"], points["y"], points["z"], points["id"] = *positions.T, ids
    _fill_cloud(message, points, point_field)


def read_tracks(message: Any) -> Tracks:
    """The inverse of `fill_tracks`."""
    names = tuple(field.name for field in message.fields)
    layout = _TRACK_WITHOUT_DRIFT if names == _TRACK_WITHOUT_DRIFT.names else _TRACK
    if names != layout.names or len(message.data) != message.width * message.height * layout.itemsize:
        raise InputError(f"a point cloud of tracks must have the fields {' '.join(_TRACK_NAMES)}: check the topic")
    points = np.frombuffer(message.data, layout)

    def columns(*names: str) -> Floats:
        return np.column_stack([points[name] for name in names]).astype(np.float64)

    covariances = columns("cov_uu", "cov_uv", "cov_uv", "cov_vv").reshape(-1, 2, 2)
    ids, ages = points["id"].astype(np.int64), points["age"].astype(np.int64)
    drifts = columns("drift_uu", "drift_uv", "drift_uv", "drift_vv").reshape(-1, 2, 2) if layout is _TRACK else None
    return Tracks(ids, columns("u", "v"), covariances, columns("x", "y", "z"), ages, drifts)


def fill_travel(message: Any, travel: Travel, point_field: type) -> None:
    """Set all but the header of a new sensor_msgs/PointCloud2. Every point repeats the velocity."""
    points = np.empty(len(travel.ids), _TRAVEL)
    points["id"], points["rho"], points["rho_sigma"] = (
        travel.ids,
        travel.inverse_distances,
        travel.inverse_distance_sigmas,
    )
    points["vx"], points["vy"], points["vz"], points["v_sigma"] = *travel.velocity, travel.velocity_sigma
    _fill_cloud(message, points, point_field)


def read_travel(message: Any) -> Travel | None:
    """The inverse of `fill_travel`; None for a cloud that is empty or is something else."""
    if not message.width or len(message.data) != message.width * _TRAVEL.itemsize:
        return None
    points = np.frombuffer(message.data, _TRAVEL)
    *velocity, sigma = points[0].item()[3:]
    rhos, sigmas = points["rho"].astype(np.float64), points["rho_sigma"].astype(np.float64)
    return Travel(
        stamp_ns(message.header.stamp), np.array(velocity), sigma, points["id"].astype(np.int64), rhos, sigmas
    )


def _fill_cloud(message: Any, points: Any, point_field: type) -> None:
    layout = points.dtype
    message.fields = list(_fields(layout, point_field))
    message.height, message.width, message.is_dense = 1, len(points), True
    message.point_step, message.row_step = layout.itemsize, points.nbytes
    message.data = _sequence(message.data, points.view(np.uint8))


@functools.cache
def _fields(layout: Any, point_field: type) -> tuple[Any, ...]:
    return tuple(
        point_field(name=name, offset=4 * at, datatype=_FLOAT32 if layout[name].kind == "f" else _UINT32, count=1)
        for at, name in enumerate(layout.names)
    )


def _sequence(current: Any, values: Any) -> Any:
    """`values` in the type that the message uses. rclpy checks anything but an array.array element by element."""
    if not isinstance(current, array):
        return values
    sequence = array(current.typecode)
    sequence.frombytes(values.view(np.uint8).data)
    return sequence
