import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from gyro_feature_tracker.geometry import so3

vectors = st.tuples(*[st.floats(-1.8, 1.8)] * 3).map(np.array)


@given(vectors)
@example(np.array([0.0, 3.14159, 0.0]))
def test_exp_log_and_quaternions_agree_with_scipy(vector):
    expected = Rotation.from_rotvec(vector)
    rotation = so3.exp(vector)
    assert rotation == pytest.approx(expected.as_matrix(), abs=1e-12)
    assert so3.from_quaternion(3 * expected.as_quat()) == pytest.approx(rotation, abs=1e-12)
    assert so3.hat(vector) == pytest.approx(np.cross(vector, np.eye(3)).T)
    assert so3.log(rotation) == pytest.approx(vector, abs=1e-9)
    assert so3.to_quaternion(rotation) == pytest.approx(expected.as_quat(), abs=1e-12)


@pytest.mark.parametrize("target", [(0, 0, 2), (0, 0, -1), (1, 2, 3)])
def test_between_reaches_even_the_opposite_direction(target):
    target = np.array(target, float)
    assert so3.between(np.array([0.0, 0, 1]), target)[:, 2] == pytest.approx(target / np.linalg.norm(target))


def test_nearest_is_never_a_reflection():
    assert so3.nearest(np.diag([3.0, 2.0, -1.0])) == pytest.approx(np.eye(3))
