import numpy as np
import pytest

from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.results.drawing import draw_frame, trails
from gyro_feature_tracker.tracking.tracks import Tracks

CAMERA = Camera.from_field_of_view(640, 480, 1.2)
GREY = np.full((480, 640), 100, np.uint8)
UP = np.array((0.0, -1.0, 0.0))


def tracks(ids=(), points=(), ages=()):
    points = np.array(points, float).reshape(-1, 2)
    return Tracks(np.array(ids, int), points, np.zeros((len(ids), 2, 2)), CAMERA.unproject(points), np.array(ages, int))


def coloured(picture):
    """(n, 2) pixels above the key that are not grey."""
    return np.argwhere(np.ptp(picture[:450], axis=2) > 20)[:, ::-1]


def test_a_track_is_drawn_where_it_is_in_the_colour_of_its_age():
    picture = draw_frame(CAMERA, GREY, tracks([1, 2], [(100, 50), (300, 200)], [0, 40]), None, None)
    assert picture.shape == (480, 640, 3)
    assert (picture[50, 100].argmax(), picture[200, 300].argmax()) == (2, 1)
    assert np.linalg.norm(coloured(picture)[:, None] - [(100, 50), (300, 200)], axis=2).min(axis=1).max() < 5
    assert (GREY == 100).all()


def test_trails_follow_ids_and_stop_at_a_tracks_birth():
    earlier = [tracks([7, 8], [(1, 1), (9, 9)], [0, 0]), tracks([8, 7], [(8, 8), (2, 2)], [0, 1])]
    paths = trails(tracks([7, 8, 9], [(3, 3), (7, 7), (5, 5)], [2, 1, 0]), earlier)
    assert paths[..., 0].tolist() == [[3, 2, 1], [7, 8, 8], [5, 5, 5]]


def test_a_long_trail_is_cut_short():
    picture = draw_frame(CAMERA, GREY, tracks([1], [(400, 50)], [1]), None, None, [tracks([1], [(10, 50)], [0])])
    assert 360 < coloured(picture)[:, 0].min() < 380


def test_arrows_end_on_the_grid_and_come_from_where_the_gyro_says():
    columns = coloured(draw_frame(CAMERA, GREY, tracks(), so3.exp(np.array((0, 0.05, 0))), None))[:, 0]
    central = columns[(columns > 300) & (columns < 380)]
    assert (central.min(), central.max()) == pytest.approx((360 - 0.05 * CAMERA.focal, 360), abs=2.5)


def test_edges_are_marked_unless_the_camera_looks_along_gravity():
    image = GREY.copy()
    image[:, 200:] = 200
    marked = coloured(draw_frame(CAMERA, image, tracks(), None, UP))
    assert len(marked) > 50
    assert marked[:, 0] == pytest.approx(199.5, abs=2)
    assert not len(coloured(draw_frame(CAMERA, image, tracks(), None, np.array((0.0, 0.0, 1.0)))))


@pytest.mark.parametrize("size", [(16, 16), (2000, 16), (16, 2000)])
def test_any_size_and_any_turn_can_be_drawn(size):
    camera, image = Camera.from_field_of_view(*size, 1.0), np.zeros(size[::-1], np.uint8)
    picture = draw_frame(camera, image, tracks([1], [(8, 8)], [0]), so3.exp(np.array((0, 1.6, 0))), UP)
    assert picture.shape == (*image.shape, 3)
    assert picture.any()
