"""DSO's folder layout, which TUM monoVO and the `dso` folder of TUM-VI have: images, times.txt, camera.txt, imu.txt."""

import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..calibration.files import merge_calibrations
from ..errors import InputError, Notices
from ..messages.pixels import MAX_FILE_BYTES, Pixels, decode, read_pixels
from .footage import IMAGE_SUFFIXES, image_files
from .frame_list import find, natural_order
from .imu_table import ImuTable
from .source import Source, Stream
from .timed_images import by_number, frame_stream, read_times
from .tum import read_truth


def dso_folder(path: Path) -> Path | None:
    """The folder with one camera's times.txt: `path`, the first camera under it, or the one whose images it holds."""
    if path.absolute().name.lower() == "images" and find(path.absolute().parent, "times.txt"):
        return path.absolute().parent
    times = find(path, "times.txt", "cam0/times.txt", "dso/cam0/times.txt")
    return times.parent if times else None


def open_dso(folder: Path, notices: Notices, *, read_imu: bool = True) -> Source:
    """Open one camera's folder. What the cameras share may lie in the folder above."""
    name = folder.resolve().name.lower()
    places = (folder, folder.resolve().parent) if name.startswith("cam") else (folder,)

    def beside(*names: str) -> Path | None:
        return next(filter(None, (find(place, *names) for place in places)), None)

    calibration = partial(merge_calibrations, (beside("camera.txt"), beside("camchain.yaml")), name)
    frames, count = _frames(folder)
    streams = [frames]
    if read_imu and (imu := beside("imu.txt")):
        streams.append(ImuTable(imu).samples)
    of_imu = beside("gt_imu.csv")
    truth = read_truth(of_imu or beside("groundtruth.txt"), notices)
    return Source("DSO", tuple(streams), count, calibration, truth, truth_is_of_imu=bool(of_imu), camera_name=name)


def _frames(folder: Path) -> tuple[Stream, int]:
    listing = find(folder, "times.txt") or folder
    stamps_ns, names = read_times(listing)
    # TUM-VI's `images` is a link into mav0, which not every file system keeps.
    unlinked = folder.resolve().parent.parent / "mav0" / folder.resolve().name / "data"
    places = (find(folder, "images"), find(folder, "undistorted_images/cam0", "cam0"), unlinked, folder)
    files = next(filter(None, (image_files(place) for place in places if place and place.is_dir())), [])
    read: Callable[[Path], Pixels] = read_pixels
    if archive := find(folder, "images.zip"):
        zipped = _open_zip(archive)
        members = [Path(name) for name in zipped.namelist() if name.lower().endswith(IMAGE_SUFFIXES)]
        files, read = sorted(members, key=natural_order), partial(_read_member, zipped)
    named = {file.stem: file for file in files}
    frames = [(stamp_ns, named[name]) for stamp_ns, name in zip(stamps_ns, names, strict=False) if name in named]
    if len(frames) < min(len(files), len(stamps_ns)) / 2 or not frames:
        frames = by_number(files, stamps_ns, listing)
    return frame_stream(frames, read), len(frames)


def _open_zip(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except zipfile.BadZipFile:
        raise InputError(f"{path} is damaged or cut short: download it again") from None


def _read_member(archive: zipfile.ZipFile, name: Path) -> Pixels:
    try:
        with archive.open(name.as_posix()) as member:
            return decode(member.read(MAX_FILE_BYTES))
    except (InputError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"{archive.filename}, {name}: {error}") from None
