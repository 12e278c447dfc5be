"""KITTI's raw drives, synchronized or not, and its odometry sequences."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timezone
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..calibration.dialects import with_mounting
from ..calibration.fields import as_rotation
from ..calibration.stereo import by_mountings, partner
from ..errors import InputError, Notices
from ..estimation.calibration import Calibration
from ..geometry import se3
from ..geometry.camera import Camera
from ..geometry.stereo import SecondCamera
from ..geometry.trajectory import Trajectory
from ..messages.pixels import read_pixels
from ..sensors import SECOND_NS, ImuSample
from ..text.lines import read_lines
from ..text.rows import NamedRows, finite_numbers, read_matrix, read_rows
from .footage import image_files
from .frame_list import find
from .source import Source, StoredFrame, Stream
from .timed_images import by_number, read_times

_CAMERAS = [f"image_{zero}{index}" for index in (0, 2, 1, 3) for zero in ("0", "")]
"""Grey before colour, and left before right."""
_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)[ T](\d\d):(\d\d):(\d\d)(?:[.,](\d{1,9}))?")
_EARTH_RADIUS = 6378137.0
# The columns of an OXTS packet. The rates and accelerations are those about the vehicle's own axes.
_PLACE, _ANGLES, _ACCEL, _GYRO = slice(0, 3), slice(3, 6), slice(11, 14), slice(17, 20)


def kitti_camera(path: Path) -> Path | None:
    """The folder of the first camera of a drive or a sequence; or `path` itself, if it is one camera's."""
    whole = path.resolve()
    named = (each for each in (whole, whole.parent) if each.name.lower() in _CAMERAS)
    camera = next(named, None) or find(whole, *_CAMERAS)
    return camera if camera and (find(camera, "timestamps.txt") or find(camera.parent, "times.txt")) else None


def open_kitti(camera: Path, notices: Notices, *, read_imu: bool = True, read_right: bool = True) -> Source:
    """Open one camera's folder, with the other camera of its pair."""
    other = find(camera.parent, partner(camera.name)) if read_right else None
    if find(camera, "timestamps.txt"):
        return _open_drive(camera, other, notices, read_imu=read_imu)
    return _open_sequence(camera, other, notices)


def _stereo_stream(frames: list[tuple[int, Path]], other: Path | None) -> Stream:
    """The two cameras are triggered together, and name their files alike."""
    folder = other and (find(other, "data") or other)

    def stored_frames(_: Notices) -> Iterator[StoredFrame]:
        for stamp_ns, file in frames:
            right = partial(read_pixels, folder / file.name) if folder else None
            yield StoredFrame(stamp_ns, partial(read_pixels, file), right=right)

    return stored_frames


def _open_sequence(camera: Path, other: Path | None, notices: Notices) -> Source:
    sequence, index = camera.parent, int(camera.name[-1])
    listing = find(sequence, "times.txt") or sequence
    stamps_ns, _ = read_times(listing)
    frames = by_number(image_files(camera), stamps_ns, listing)

    def projection(index: int = index) -> Floats:
        return NamedRows(find(sequence, "calib.txt") or sequence / "calib.txt").matrix(f"P{index}", 3, 4)

    def calibration(_: Notices) -> Calibration:
        height, width = read_pixels(frames[0][1]).shape  # the file does not give the size
        right = None
        if other:
            left_from_right = _from_first(projection()) @ np.linalg.inv(_from_first(projection(index ^ 1)))
            right = SecondCamera(_pinhole(width, height, projection(index ^ 1)), left_from_right)
        return Calibration(_pinhole(width, height, projection()), right=right)

    truth = None
    poses_file = find(sequence, "poses.txt", f"{sequence.name}.txt")
    if poses_file := poses_file or find(sequence.parent.parent, f"poses/{sequence.name}.txt"):
        try:
            poses = _read_poses(poses_file, len(stamps_ns))
            truth = Trajectory(
                np.array(stamps_ns), poses @ np.linalg.inv(_from_first(projection())) if index else poses
            )
        except InputError as error:
            notices.warn("truth", f"The ground truth was left out: {error}")
    return Source(
        "KITTI odometry", (_stereo_stream(frames, other),), len(frames), calibration, truth,
        camera_name=f"cam{index}", right_name=other.name if other else None,
    )  # fmt: skip


def _read_poses(path: Path, count: int) -> Floats:
    poses = []
    for at, cells in read_rows(path):
        matrix = finite_numbers(cells, (12,), f"{path}, line {at}").reshape(3, 4)
        poses.append(se3.from_parts(as_rotation(matrix[:, :3], f"{path}, line {at}: the R of [R | t]"), matrix[:, 3]))
    if len(poses) != count:
        raise InputError(f"{path} has {len(poses)} poses for {count} times")
    return np.array(poses)


def _open_drive(camera: Path, other: Path | None, notices: Notices, *, read_imu: bool) -> Source:
    drive, index = camera.parent, int(camera.name[-1])
    frames = _dated(camera, image_files(find(camera, "data") or camera))
    streams, truth = [_stereo_stream(frames, other)], None
    # A synchronized drive keeps only a tenth of the packets, and its unsynchronized twin has them all.
    twin = find(drive.parent, f"{drive.name.removesuffix('_sync')}_extract/oxts")
    if oxts := twin or find(drive, "oxts"):
        stamps_ns, packets = _read_oxts(oxts, notices)
        if len(packets):
            truth = _oxts_poses(stamps_ns, packets)
            streams += [partial(_imu_samples, stamps_ns, packets)] * read_imu

    def calibration(_: Notices) -> Calibration:
        own = _drive_calibration(drive, index, frames[0][1])
        return (
            replace(own, right=by_mountings(own, _drive_calibration(drive, index ^ 1, frames[0][1]))) if other else own
        )

    return Source(
        "KITTI raw", tuple(streams), len(frames), calibration, truth,
        truth_is_of_imu=True, camera_name=f"cam{index}", right_name=other.name if other else None,
    )  # fmt: skip


def _dated(sensor: Path, files: list[Path]) -> list[tuple[int, Path]]:
    """A sensor's files in order of time. A blank line stands for a reading that was lost."""
    listing = find(sensor, "timestamps.txt") or sensor / "timestamps.txt"
    lines = "\n".join(line for _, line in read_lines(listing)).rstrip().split("\n")
    stamps_ns = [_date_ns(line, f"{listing}, line {at}") if line.strip() else None for at, line in enumerate(lines, 1)]
    if dated := sorted(by_number(files, stamps_ns, listing)):
        return dated
    raise InputError(f"{listing} holds no dates: restore the file")


def _date_ns(line: str, place: str) -> int:
    """The time zone is not given, and does not matter."""
    try:
        *parts, fraction = _DATE.findall(line)[0]
        year, month, day, hour, minute, second = map(int, parts)
        whole = datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc).timestamp()
    except (IndexError, ValueError):
        raise InputError(f"{place}: a date like 2011-09-26 13:02:25.964 was expected; restore the file") from None
    return int(whole) * SECOND_NS + int(fraction.ljust(9, "0"))


def _read_oxts(folder: Path, notices: Notices) -> tuple[list[int], Floats]:
    packets = {}
    for stamp_ns, file in _dated(folder, sorted((find(folder, "data") or folder).glob("[0-9]*.txt"))):
        try:
            packets[stamp_ns] = read_matrix(file, (30,))
        except InputError as error:  # noqa: PERF203
            notices.warn("oxts", f"An OXTS packet was skipped: {error}")
    return list(packets), np.array(list(packets.values()))


def _imu_samples(stamps_ns: list[int], packets: Floats, _: Notices) -> Iterator[ImuSample]:
    return (ImuSample(stamp_ns, row[_GYRO], row[_ACCEL]) for stamp_ns, row in zip(stamps_ns, packets, strict=True))


def _oxts_poses(stamps_ns: list[int], packets: Floats) -> Trajectory:
    """East, north and up from the first packet, by the Mercator projection that KITTI prescribes."""
    latitudes, longitudes, heights = packets[:, _PLACE].T
    latitudes, longitudes = np.radians(latitudes), np.radians(longitudes)
    radius = _EARTH_RADIUS * math.cos(latitudes[0])
    positions = np.column_stack((radius * longitudes, radius * np.arcsinh(np.tan(latitudes)), heights))
    rotations = Rotation.from_euler("xyz", packets[:, _ANGLES]).as_matrix()
    return Trajectory(np.array(stamps_ns), se3.from_parts(rotations, positions - positions[0]))


def _drive_calibration(drive: Path, index: int, image: Path) -> Calibration:
    """From the day's three files. The image's size tells whether the drive was rectified."""

    def read(name: str) -> NamedRows:
        if file := find(drive, name) or find(drive.parent, name):
            return NamedRows(file)
        raise InputError(f"{drive.parent} lacks {name}: unpack the day's calibration there, or pass --calibration FILE")

    def rotation(rows: NamedRows, name: str) -> Floats:
        return as_rotation(rows.matrix(name, 3, 3), f"{rows.path}, {name}")

    def rigid(rows: NamedRows, suffix: str = "") -> Floats:
        return se3.from_parts(rotation(rows, f"R{suffix}"), rows.matrix(f"T{suffix}", 1, 3)[0])

    cameras, (height, width) = read("calib_cam_to_cam.txt"), read_pixels(image).shape
    if cameras.matrix(f"S_0{index}", 1, 2)[0].tolist() == [width, height]:
        camera = _pinhole(width, height, cameras.matrix(f"K_0{index}", 3, 3), cameras.matrix(f"D_0{index}", 1, 5)[0])
        camera_from_first = rigid(cameras, f"_0{index}")
    else:
        projection = cameras.matrix(f"P_rect_0{index}", 3, 4)
        width, height = map(int, cameras.matrix(f"S_rect_0{index}", 1, 2)[0])
        camera = _pinhole(width, height, projection)
        camera_from_first = _from_first(projection) @ se3.from_parts(rotation(cameras, "R_rect_00"))
    first_from_imu = rigid(read("calib_velo_to_cam.txt")) @ rigid(read("calib_imu_to_velo.txt"))
    return with_mounting(Calibration(camera), camera_from_first @ first_from_imu)


def _pinhole(width: int, height: int, k: Floats, distortion: Iterable[float] = ()) -> Camera:
    return Camera.pinhole(width, height, k[0, 0], k[1, 1], k[0, 2], k[1, 2], distortion)


def _from_first(projection: Floats) -> Floats:
    """A rectified camera's projection is K [I | t], where t takes points from the first camera to it."""
    return se3.from_parts(np.eye(3), np.asarray(np.linalg.pinv(projection[:, :3]) @ projection[:, 3], np.float64))
