import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from gyro_feature_tracker.errors import InputError, Notices
from gyro_feature_tracker.geometry.trajectory import Trajectory
from gyro_feature_tracker.recordings.tum import read_trajectory, write_trajectory


@given(st.integers(0, 2 * 10**18), st.integers(10**6, 10**9), st.integers(0, 99))
def test_a_trajectory_is_read_back_to_the_nanosecond(tmp_path, start_ns, step_ns, seed):
    poses = np.tile(np.eye(4), (5, 1, 1))
    poses[:, :3, :3] = Rotation.random(5, seed).as_matrix()
    poses[:, :3, 3] = np.random.default_rng(seed).normal(0, 100, (5, 3))
    write_trajectory(tmp_path / "poses.txt", written := Trajectory(start_ns + step_ns * np.arange(5), poses))
    read = read_trajectory(tmp_path / "poses.txt")
    assert np.array_equal(read.stamps_ns, written.stamps_ns)
    assert np.allclose(read.poses, poses, atol=1e-6)


def test_a_header_gives_the_order_and_the_unit(tmp_path):
    (tmp_path / "poses.csv").write_text("qw;qx;qy;qz;time;x [mm];y [mm];z [mm]\n0,8;0;0;0,6;1,5;1000;0;20\n")
    read = read_trajectory(tmp_path / "poses.csv")
    assert read.poses[0, :3, 3] == pytest.approx([1, 0, 0.02])
    assert Rotation.from_matrix(read.poses[0, :3, :3]).as_quat() == pytest.approx([0, 0, 0.6, 0.8])


def test_a_lost_marker_is_skipped_and_other_tables_are_refused(tmp_path):
    (tmp_path / "poses.txt").write_text("1.0 0 0 0 0 0 0 1\n1.1 0 0 0 0 0 0 0\n1.2 0 0 0 0 0 0 1\n")
    assert len(read_trajectory(tmp_path / "poses.txt", notices := Notices())) == 2
    assert "line 2" in notices.lines()[0]
    (tmp_path / "poses.txt").write_text("1.0 1 2 3 4 5 6 7\n1.1 1 2 3 4 5 6 7\n")
    with pytest.raises(InputError, match=r"line 1: not .* a unit quaternion"):
        read_trajectory(tmp_path / "poses.txt")
