import struct

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.geometry.reconstruction import Reconstruction
from gyro_feature_tracker.geometry.trajectory import Trajectory
from gyro_feature_tracker.results.colmap import write_colmap
from gyro_feature_tracker.results.undistortion import Undistortion
from gyro_feature_tracker.sensors import Frame

CAMERAS = [
    Camera("pinhole", 160, 120, 100, 104, 83, 57, (-0.28, 0.07, 1e-3, -1e-3), readout_time=0.02),
    Camera("fisheye", 160, 120, 45, 45, 80, 61, (0.003, 0.001, -0.002, 0)),
    Camera("fov", 160, 120, 80, 80, 80, 61, (0.93,)),
    Camera("omni", 160, 120, 150, 150, 80, 61, (-0.05, 0.17, 0, 0, 1.8)),
    Camera("ds", 160, 120, 45, 45, 80, 61, (-0.17, 0.59)),
    Camera("eucm", 160, 120, 55, 55, 80, 61, (0.63, 1.04)),
]
each_camera = pytest.mark.parametrize("camera", CAMERAS, ids=lambda camera: camera.model)


def exact(camera):
    """Four keyframes amid points on all sides, with the observations in no order."""
    random, poses = np.random.default_rng(0), np.tile(np.eye(4), (4, 1, 1))
    poses[:, :3, :3] = Rotation.from_rotvec(random.normal(0.5, 0.2, (4, 3))).as_matrix()
    poses[:, :3, 3], points = random.normal(0, 0.3, (4, 3)), random.normal(0, 3, (800, 3))
    pixels = np.vstack([camera.project((points - pose[:3, 3]) @ pose[:3, :3]) for pose in poses])
    rows = random.permutation(np.flatnonzero(camera.contains(pixels)))
    return Reconstruction(camera, Trajectory(np.arange(4) * 6, poses), points, rows % 800, rows // 800, pixels[rows])


def frames(level=90, count=30):
    return (Frame(stamp_ns, np.full((120, 160, *np.shape(level)), level, np.uint8)) for stamp_ns in range(count))


@each_camera
def test_images_and_pixels_are_undistorted_alike_with_no_border(camera):
    undistortion, grid = Undistortion(camera), np.mgrid[:160, :120].T
    shown = np.dstack([undistortion.image(grid[..., axis].astype(np.float32)) for axis in (0, 1)])
    errors = np.abs(undistortion.pixels(shown) - grid.reshape(-1, 2))
    assert errors.mean() < 0.15
    assert errors.max() < 1.5
    assert undistortion.pinhole.fx < 1.3 * camera.focal


def test_an_ideal_pinhole_is_left_as_it_is():
    camera = Camera.from_field_of_view(160, 120, 1.2)
    assert Undistortion(camera).pinhole.is_close(camera)


@each_camera
def test_colmap_opens_the_model_and_finds_no_error(camera, tmp_path):
    pycolmap = pytest.importorskip("pycolmap", reason="pycolmap is large, so it is not among the test's dependencies")
    write_colmap(tmp_path / "colmap", exact(camera), frames((10, 20, 30)))
    model = pycolmap.Reconstruction(tmp_path / "colmap/sparse/0")
    model.update_point_3d_errors()
    assert model.compute_mean_reprojection_error() < 1e-6
    assert (model.num_reg_images(), model.cameras[1].model.name) == (4, "PINHOLE")
    assert model.num_points3D() > 30
    assert min(point.track.length() for point in model.points3D.values()) == 2
    assert {tuple(point.color) for point in model.points3D.values()} == {(30, 20, 10)}
    assert all((tmp_path / "colmap/images" / image.name).exists() for image in model.images.values())


def test_only_keyframes_are_written_and_the_centre_is_colmap_s(tmp_path):
    remaining = frames()
    write_colmap(tmp_path / "colmap", exact(CAMERAS[0]), remaining)
    images = sorted((tmp_path / "colmap/images").iterdir())
    assert [int(image.stem) for image in images] == [0, 6, 12, 18]
    assert (cv2.imread(str(images[0])) == 90).all()
    assert next(remaining).stamp_ns == 19
    *sizes, _, _, cx, cy = struct.unpack("<QIiQQ4d", (tmp_path / "colmap/sparse/0/cameras.bin").read_bytes())
    assert (sizes, cx, cy) == ([1, 1, 1, 160, 120], 80, 60)


def test_keyframes_without_points_make_an_empty_model(tmp_path):
    none = np.empty(0, np.int64)
    empty = Reconstruction(*exact(CAMERAS[0])[:2], np.empty((0, 3)), none, none, np.empty((0, 2)))
    write_colmap(tmp_path / "colmap", empty, frames())
    assert (tmp_path / "colmap/sparse/0/points3D.bin").read_bytes() == bytes(8)


def test_a_missing_frame_leaves_nothing_behind(tmp_path):
    with pytest.raises(InputError, match="frame at 12 ns"):
        write_colmap(tmp_path / "colmap", exact(CAMERAS[0]), frames(count=10))
    assert not any(tmp_path.iterdir())
