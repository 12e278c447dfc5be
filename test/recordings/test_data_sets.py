"""Small folders in the layouts that KITTI, 7-Scenes, TUM-VI and DSO publish."""

import math
import shutil
import zipfile

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gyro_feature_tracker.calibration.files import load_calibration, save_calibration
from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.recordings.open import open_recording

from .samples import MOUNTING, frames, picture, recording, samples, stamp, warnings


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content) if isinstance(content, str) else cv2.imwrite(str(path), content)
    return path


def row(*values):
    return " ".join(f"{value:.12e}" for each in values for value in np.ravel(each)) + "\n"


def projection(index):
    return [[100, 0, 80, -54 * (index % 2)], [0, 100, 60, 0], [0, 0, 1, 0]]


@pytest.fixture
def sequence(tmp_path):
    folder = tmp_path / "dataset/sequences/03"
    for index, camera in np.ndindex(4, 2):
        write(folder / f"image_{camera}/{index:06}.png", picture(10 * camera + index))
    write(folder / "times.txt", "".join(f"{0.1036 * index:e}\n" for index in range(4)))
    write(folder / "calib.txt", "".join(f"P{index}: {row(projection(index))}" for index in range(4)))
    write(tmp_path / "dataset/poses/03.txt", "".join(row(np.c_[np.eye(3), (0, 0, index)]) for index in range(4)))
    return folder


@pytest.mark.parametrize(("inner", "first", "x"), [("", 0, 0), ("image_1", 10, 0.54)])
def test_kitti_odometry(sequence, inner, first, x):
    opened = open_recording(sequence / inner)
    assert (opened.format_name, opened.calibration.camera) == (
        "KITTI odometry",
        Camera.pinhole(160, 120, 100, 100, 80, 60),
    )
    assert [frame.stamp_ns for frame in frames(opened)] == [0, 103_600_000, 207_200_000, 310_800_000]
    assert np.array_equal(frames(opened)[2].image, picture(first + 2))
    assert opened.truth.poses[3, :3, 3] == pytest.approx((x, 0, 3))
    assert not warnings(opened)


def test_a_missing_image_leaves_the_others_their_times_and_a_short_list_is_named(sequence):
    (sequence / "image_0/000001.png").unlink()
    assert [frame.stamp_ns for frame in frames(open_recording(sequence))] == [0, 207_200_000, 310_800_000]
    write(sequence / "times.txt", "0\n0.1\n")
    with pytest.raises(InputError, match="2 times for 3 files"):
        open_recording(sequence)
    with pytest.raises(InputError, match=r"holds some: name them, such as .*03"):
        open_recording(sequence.parent)


def drive(day, kind, packets):
    folder, size = day / f"2011_09_26_drive_0001_{kind}", np.s_[:100, :150] if kind == "sync" else np.s_[:]
    for index in range(3):
        write(folder / f"image_00/data/{index:010}.png", picture(index)[size])
    write(folder / "image_00/timestamps.txt", "".join(f"2011-09-26 13:02:25.{index}00000123\n" for index in range(3)))
    for index in range(packets):
        north = 49 + math.degrees(index / 6378137)
        values = north, 8.4, 116, 0, 0, math.pi / 2, *[0] * 5, 0.1, 0.2, 9.8, 7, 7, 7, 0.01, 0.02, index, *[7] * 10
        write(folder / f"oxts/data/{index:010}.txt", " ".join(map(repr, values)))
    times = "".join(f"2011-09-26 13:02:{25 + 0.3 * index / packets:.9f}\n" for index in range(packets))
    write(folder / "oxts/timestamps.txt", times)
    return folder


@pytest.fixture
def day(tmp_path):
    turn = Rotation.from_rotvec((0, 0, 0.01)).as_matrix()
    parts = {"S": (160, 120), "K": [[110, 0, 81], [0, 111, 61], [0, 0, 1]], "D": (-0.3, 0.1, 0, 0, 0), "R": np.eye(3)}
    parts |= {"T": (0, 0, 0), "S_rect": (150, 100), "R_rect": turn, "P_rect": projection(0)}
    head = "calib_time: 09-Jan-2012 13:57:47\n"
    write(tmp_path / "calib_cam_to_cam.txt", head + "".join(f"{name}_00: {row(each)}" for name, each in parts.items()))
    write(tmp_path / "calib_velo_to_cam.txt", f"{head}R: {row(MOUNTING)}T: 0 -0.08 -0.27\n")
    write(tmp_path / "calib_imu_to_velo.txt", f"{head}R: {row(np.eye(3))}T: -0.8 0 0\n")
    return tmp_path, turn


@pytest.mark.parametrize("kind", ["sync", "extract"])
def test_kitti_raw(day, kind):
    opened = open_recording(drive(day[0], kind, 3))
    camera, turn = opened.calibration.camera, day[1] if kind == "sync" else np.eye(3)
    assert (camera.fx, camera.distortion[:1]) == ((100, ()) if kind == "sync" else (110, (-0.3,)))
    assert opened.calibration.gyro.camera_from_imu == pytest.approx(turn @ MOUNTING)
    assert opened.calibration.imu_position == pytest.approx(turn @ (0, -0.08, -1.07))
    assert frames(opened)[1].stamp_ns == 1317042145_100000123
    assert (*samples(opened)[2].gyro, *samples(opened)[2].accel) == (0.01, 0.02, 2, 0.1, 0.2, 9.8)
    moved = np.linalg.solve(opened.truth.poses[0], opened.truth.poses[2])
    assert moved[:3, 3] == pytest.approx((0, 0, 2), abs=1e-4)  # north, where the camera looks
    assert not warnings(opened)


def test_a_synchronized_drive_takes_the_faster_imu_of_its_twin_and_names_a_missing_calibration(day):
    drive(day[0], "extract", 30)
    synchronized = drive(day[0], "sync", 3)
    assert len(samples(open_recording(synchronized))) == 30
    (day[0] / "calib_cam_to_cam.txt").unlink()
    with pytest.raises(InputError, match=r"lacks calib_cam_to_cam\.txt: unpack the day's calibration"):
        open_recording(synchronized)


def box(focal, x):
    """The pixels of a box 1 m away, near the view's corner, for a camera that is x to the right."""
    v, u = np.indices((480, 640))
    return (abs((u - 320) / focal + x - 0.3) < 0.1) & (abs((v - 240) / focal - 0.2) < 0.1)


@pytest.mark.parametrize(("focal", "x"), [(525, 0.025), (585, 0)], ids=["as published", "registered already"])
def test_seven_scenes(tmp_path, focal, x):
    depth = np.where(box(585, 0), 1000, 3000).astype(np.uint16)
    depth[:100] = 65535
    for index in range(3):
        write(tmp_path / f"frame-{index:06}.color.png", np.dstack([(50 + 150 * box(focal, x)).astype(np.uint8)] * 3))
        write(tmp_path / f"frame-{index:06}.depth.png", depth)
        pose = "".join(f"{a:e}\t {b:e}\t {c:e}\t {d:e}\t\r\n" for a, b, c, d in np.eye(4) + index * np.eye(4, k=3))
        write(tmp_path / f"frame-{index:06}.pose.txt", pose)
    opened = open_recording(tmp_path)
    *_, last = frames(opened)
    assert (opened.format_name, opened.calibration.camera.fx, opened.depth_scale) == ("7-Scenes", focal, 1000)
    assert (last.stamp_ns, last.depth[50].max(), last.depth[200, 200]) == (66_666_667, 0, pytest.approx(3))
    assert np.count_nonzero(np.isclose(last.depth, 1) != (last.image > 100)) < 300  # of 11,000 on the box
    assert opened.truth.poses[2, :3, 3] == pytest.approx((2 + x, 0, 0))
    assert not warnings(opened)


@pytest.fixture
def tum_vi(tmp_path):
    stamps = [stamp(index) for index in range(4)]
    for index, each in enumerate(stamps):
        write(tmp_path / f"mav0/cam0/data/{each}.png", picture(index).astype(np.uint16) << 8)
    write(tmp_path / "mav0/cam0/data.csv", "#timestamp [ns],filename\n" + "".join(f"{t},{t}.png\n" for t in stamps))
    times = "".join(f"{each} {each // 10**9}.{each % 10**9:09} 9.5\n" for each in stamps)
    write(tmp_path / "dso/cam0/times.txt", f"# filename, timestamp [s], exposure time [ms]\n{times}")
    write(tmp_path / "dso/cam0/camera.txt", "EquiDistant 0.5 0.5 0.5 0.5 0.01 0 0 0\n160 120\ncrop\n160 120\n")
    (tmp_path / "dso/cam0/images").symlink_to("../../mav0/cam0/data")
    imu = "".join(f"{stamp(index / 10)} 0.1 0.2 0.3 0 0 9.8\n" for index in range(40))
    write(tmp_path / "dso/imu.txt", f"# timestamp[ns] w.x w.y w.z a.x a.y a.z\n{imu}")
    write(tmp_path / "mav0/imu0/data.csv", imu.replace(" ", ","))
    poses = "".join(f"{each},1,2,3,1,0,0,0\n" for each in stamps)
    write(tmp_path / "dso/gt_imu.csv", f"# timestamp[ns],tx,ty,tz,qw,qx,qy,qz\n{poses}")
    save_calibration(tmp_path / "dso/camchain.yaml", recording().calibration)
    return tmp_path


@pytest.mark.parametrize("inner", ["", "mav0", "dso", "dso/cam0", "dso/cam0/images", "dso/cam0/times.txt"])
def test_tum_vi_from_any_of_its_folders(tum_vi, inner):
    opened = open_recording(tum_vi / inner)
    assert [frame.stamp_ns for frame in frames(opened)] == [stamp(index) for index in range(4)]
    assert (len(samples(opened)), *samples(opened)[0].gyro) == (40, 0.1, 0.2, 0.3)
    assert opened.calibration.gyro.camera_from_imu == pytest.approx(MOUNTING)
    assert opened.truth.poses[0, :3, :3] == pytest.approx(MOUNTING.T)
    assert not warnings(opened)


def test_tum_vi_whose_link_became_a_file_and_that_has_only_camera_txt(tum_vi):
    (tum_vi / "dso/cam0/images").unlink()
    write(tum_vi / "dso/cam0/images", "../../mav0/cam0/data")
    (tum_vi / "dso/camchain.yaml").unlink()
    for opened in (open_recording(tum_vi), open_recording(tum_vi / "dso")):
        assert opened.calibration.camera == Camera.fisheye(160, 120, 80, 60, 79.5, 59.5, (0.01, 0, 0, 0))
        assert len(frames(opened)) == 4


@pytest.mark.parametrize("inner", ["", "dso"])
@pytest.mark.parametrize("stub", ["", "  camera_model: pinhole\n  resolution: [160, 120]\n"])
def test_a_camchain_with_no_lens_is_merged_with_the_camera_txt(tum_vi, inner, stub):
    mounting = np.c_[MOUNTING, (0.1, 0, 0)].tolist()
    write(tum_vi / "dso/camchain.yaml", f"cam0:\n  T_cam_imu: {mounting}\n  timeshift_cam_imu: 0.02\n{stub}")
    opened = open_recording(tum_vi / inner)
    assert opened.calibration.camera == Camera.fisheye(160, 120, 80, 60, 79.5, 59.5, (0.01, 0, 0, 0))
    assert opened.calibration.gyro.camera_from_imu == pytest.approx(MOUNTING)
    assert (opened.calibration.gyro.time_offset, warnings(opened)) == (0.02, "")


def test_a_broken_camera_txt_matters_only_where_it_is_the_only_lens(tum_vi):
    write(tum_vi / "dso/cam0/camera.txt", "Spherical 1 1 1 1 1\n160 120\n")
    opened = open_recording(tum_vi / "dso")
    assert opened.calibration.camera.fy == 101
    assert "A calibration file was left out" in warnings(opened)
    write(tum_vi / "dso/camchain.yaml", f"cam0:\n  T_cam_imu: {np.eye(4).tolist()}\n")
    with pytest.raises(InputError, match=r"camera\.txt: the lens model 'spherical' is not known"):
        open_recording(tum_vi / "dso")


def test_dm_vio_s_recorder_keeps_its_images_in_cam0(tmp_path):
    for index in range(3):
        write(tmp_path / f"cam0/{stamp(index)}.jpg", picture(index))
    write(tmp_path / "times.txt", "".join(f"{stamp(index)} {index / 20} 8.1\n" for index in range(3)))
    assert [frame.stamp_ns for frame in frames(open_recording(tmp_path))] == [0, 50_000_000, 100_000_000]


def test_dso_with_zipped_images(tmp_path):
    with zipfile.ZipFile(tmp_path / "images.zip", "w") as archive:
        for index in range(3):
            archive.writestr(f"{index:05}.png", cv2.imencode(".png", picture(index))[1].tobytes())
    write(tmp_path / "times.txt", "".join(f"{index:05} 1451234567.{index}25 8.1\n" for index in range(3)))
    write(tmp_path / "camera.txt", "100 101 80 60 0\n160 120\nnone\n160 120\n")
    opened = open_recording(tmp_path)
    assert opened.calibration.camera == Camera.pinhole(160, 120, 100, 101, 80, 60)
    assert frames(opened)[2].stamp_ns == 1451234567_225_000_000
    assert np.array_equal(frames(opened)[2].image, picture(2))
    shutil.copy(tmp_path / "times.txt", tmp_path / "images.zip")
    with pytest.raises(InputError, match=r"images\.zip is damaged"):
        open_recording(tmp_path)


@pytest.mark.parametrize(("fx", "fy", "omega"), [(0.535719, 0.669567, 0.897966), (0.349153, 0.436593, 0.933271)])
def test_the_fov_lenses_of_tum_mono_are_read_exactly(tmp_path, fx, fy, omega):
    camera = load_calibration(write(tmp_path / "camera.txt", f"{fx}\t{fy}\t0.5\t0.5\t{omega}\n1280 1024\n")).camera
    pixels = np.random.default_rng(0).uniform(-0.5, 0.5, (500, 2))
    radii = np.linalg.norm(pixels / (fx, fy), axis=1, keepdims=True)
    points = np.c_[pixels / (fx, fy) / radii * np.tan(radii * omega) / (2 * np.tan(omega / 2)), np.ones(500)]
    seen = radii.ravel() * omega < 1.5
    assert camera.project(points[seen]) == pytest.approx((pixels[seen] + 0.5) * (1280, 1024) - 0.5, abs=1e-6)


RESAVED = {
    "trailing commas": lambda cells: " ".join(cells) + ",",
    "commas": ",".join,
    "commas and padding": lambda cells: ", ".join(cells) + ",,,",
    "commas after a name": lambda cells: f"{cells[0]} {','.join(cells[1:])}",
    "quoted fields": lambda cells: " ".join(f'"{cell}"' for cell in cells),
    "quoted CSV": lambda cells: ",".join(f'"{cell}"' for cell in cells),
    "quoted decimal commas": lambda cells: ",".join(f'"{cell.replace(".", ",")}"' for cell in cells),
    "quoted lines": lambda cells: f'"{" ".join(cells)}",',
    "decimal commas": lambda cells: " ".join(cells).replace(".", ","),
    "semicolons": lambda cells: ";".join(cells).replace(".", ",") + ";",
}


def resave(path, form):
    return write(path, "".join(RESAVED[form](line.split()) + "\n" for line in path.read_text().splitlines()))


@pytest.mark.parametrize("form", RESAVED)
def test_a_kitti_sequence_however_its_text_was_saved(sequence, form):
    for path in sequence.parents[1].rglob("*.txt"):
        resave(path, form)
    test_kitti_odometry(sequence, "image_1", 10, 0.54)


@pytest.mark.parametrize("form", RESAVED)
def test_a_camera_txt_however_it_was_saved(tmp_path, form):
    path = resave(write(tmp_path / "camera.txt", "Pinhole 100.5 101 80 60 0\n160 120\ncrop\n160 120\n"), form)
    assert load_calibration(path).camera == Camera.pinhole(160, 120, 100.5, 101, 80, 60)


@pytest.mark.parametrize(
    "pose",
    [np.c_[2 * np.eye(3), (0, 0, 1)], np.diag((1, -1, 1, 1))[:3], np.zeros(12), np.r_[np.eye(3), [(0, 0, 1)]]],
    ids=["scaled", "mirrored", "zero", "by columns"],
)
def test_true_poses_whose_rotations_are_none_are_left_out(sequence, pose):
    write(sequence / "poses.txt", row(np.eye(4)[:3]) + 3 * row(pose))
    opened = open_recording(sequence)
    assert opened.truth is None
    assert "poses.txt, line 2: the R of [R | t] is not a rotation" in warnings(opened)
