import numpy as np
import pytest
from scipy.linalg import expm

from gyro_feature_tracker.geometry import groups, se3, so3

ALL = pytest.mark.parametrize(
    "group", [groups.TRANSLATION, groups.AFFINE, groups.SO3, groups.SE3], ids=["translation", "affine", "so3", "se3"]
)


@ALL
@pytest.mark.parametrize("scale", [0.0, 1e-6, 0.7])
def test_log_undoes_exp_for_one_pose_and_for_a_stack(group, scale):
    tangents = scale * np.random.default_rng(0).normal(size=(20, group.dof))
    assert group.log(group.exp(tangents)) == pytest.approx(tangents, abs=1e-9)
    assert group.log(group.exp(tangents[0])) == pytest.approx(tangents[0], abs=1e-9)


@ALL
def test_the_adjoint_moves_an_increment_to_the_left(group):
    tangent, increment = 0.5 * np.random.default_rng(1).normal(size=(2, group.dof))
    pose = group.exp(tangent)
    assert pose @ group.exp(increment) == pytest.approx(group.exp(group.adjoint(pose) @ increment) @ pose)


@pytest.mark.parametrize("scale", [1e-5, 1.0])
def test_se3_exp_is_the_matrix_exponential(scale):
    twist = np.array([1.0, -2.0, 0.5, 0.3 * scale, 2.0 * scale, -1.0 * scale])
    matrix = np.zeros((4, 4))
    matrix[:3, :3], matrix[:3, 3] = so3.hat(twist[3:]), twist[:3]
    assert se3.exp(twist) == pytest.approx(expm(matrix), abs=1e-9)
