import numpy as np
import pytest

from gyro_feature_tracker.results.points import ply_bytes


@pytest.mark.parametrize("count", [0, 5])
def test_the_header_describes_the_points_that_follow(count):
    points = np.random.default_rng(0).normal(size=(3, count)).T
    header, _, body = ply_bytes(points).partition(b"end_header\n")
    start = ["ply", "format binary_little_endian 1.0", f"element vertex {count}"]
    assert header.decode().splitlines() == [*start, "property float x", "property float y", "property float z"]
    np.testing.assert_allclose(np.frombuffer(body, "<f4").reshape(-1, 3), points, rtol=1e-6)
