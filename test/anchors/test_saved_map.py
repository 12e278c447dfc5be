import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gyro_feature_tracker.alignment.landmarks.estimator import LandmarkEstimator
from gyro_feature_tracker.anchors.anchors import Anchors
from gyro_feature_tracker.anchors.earth.place import Place
from gyro_feature_tracker.anchors.graph import ROOT
from gyro_feature_tracker.anchors.saved_map import MAX_ANCHORS, check_destination, load_map, save_map, write_map
from gyro_feature_tracker.errors import InputError

from ..full_disk import file_size_limit
from . import places

VERSION_1 = Path(__file__).parent / "stored" / "version-1.map"
"""One anchor of the simulated room, from `places.HERE`. Never write it anew: users have such files."""


@pytest.fixture(scope="module")
def anchors():
    second = places.anchor(places.NEARBY, -5)
    return [places.anchor(), second._replace(landmarks=replace(second.landmarks, is_metric=False, skew=0.01))]


@pytest.fixture
def file(anchors, tmp_path):
    save_map(tmp_path / "a room.map", anchors)
    return tmp_path / "a room.map"


def with_header(**changes):
    def edit(content):
        header, _, body = content.partition(b"\n")
        return json.dumps(json.loads(header) | changes).encode() + b"\n" + body

    return edit


def assert_refused_and_kept(file, anchors, words, max_megabytes=64):
    before = file.read_bytes()
    with pytest.raises(InputError, match=words) as refusal:
        load_map(file, max_megabytes)
    assert str(file) in str(refusal.value)
    assert "\n" not in str(refusal.value)
    with pytest.raises(InputError, match="it stays"):
        save_map(file, anchors, max_megabytes)
    assert file.read_bytes() == before


def test_a_map_comes_back_as_it_was_saved(anchors, file):
    for ours, loaded in zip(anchors, load_map(file), strict=True):
        np.testing.assert_equal(vars(loaded.landmarks), vars(ours.landmarks) | {"exposure": None})
        np.testing.assert_equal(loaded._replace(landmarks=None), ours._replace(landmarks=None))
    save_map(file, anchors[:1])
    assert len(load_map(file)) == 1


def test_a_map_of_version_1_still_places_a_camera():
    (saved,), estimator, view = load_map(VERSION_1), LandmarkEstimator(), places.view(places.NEARBY)
    anchors = Anchors(estimator)
    anchors.add(ROOT, *saved[:4])
    (alike,) = anchors.alike(view, 3)
    pose = anchors.pose(alike) @ estimator.register(alike.view, view, None).earlier_from_later
    assert (places.miss(pose, places.NEARBY) < (0.02, 0.4)).all()


SPOILED = {
    "empty": (lambda _: b"", "not a map"),
    "a pickle": (lambda _: pickle.dumps(print), "not a map"),
    "another program's": (lambda _: b"image: room.pgm\nresolution: 0.05\n", "not a map"),
    "cut in its signature": (lambda content: content[:25], "cut short"),
    "cut in its header": (lambda content: content[:70], "cut short"),
    "cut in its tables": (lambda content: content[:-1], "cut short"),
    "with more behind it": (lambda content: content + b"\n", "damaged"),
    "a flipped bit": (lambda content: content[:-1] + bytes([content[-1] ^ 1]), "damaged"),
    "copied as text": (lambda content: content.replace(b"\n", b"\r\n"), "damaged"),
    "a huge count": (with_header(landmarks=10**30), "damaged"),
    "a count that is text": (with_header(anchors="2"), "damaged"),
    "no version": (with_header(format_version=None), "damaged"),
    "newer": (with_header(format_version=2, anchors=None), "later release: upgrade"),
}


@pytest.mark.parametrize("fault", SPOILED)
def test_a_bad_file_gets_one_line_and_is_never_overwritten(anchors, file, fault):
    spoil, words = SPOILED[fault]
    file.write_bytes(spoil(file.read_bytes()))
    assert_refused_and_kept(file, anchors, words)


@pytest.mark.parametrize("pose", [np.full((4, 4), np.nan), np.diag([2.0, 1, 1, 1]), np.diag([-1.0, 1, 1, 1])])
def test_a_good_checksum_does_not_excuse_a_bad_pose(anchors, file, pose):
    write_map(file, [anchors[0]._replace(map_from_camera=pose)])
    assert_refused_and_kept(file, anchors, "damaged")


def test_an_oversized_map_gets_one_line_and_is_never_overwritten(anchors, file):
    assert_refused_and_kept(file, anchors, r"set anchors\.max_memory", max_megabytes=0.01)
    view = anchors[0].landmarks
    tiny = anchors[0]._replace(landmarks=replace(view, points=view.points[:1], patches=view.patches[:1]))
    write_map(file, [tiny] * (MAX_ANCHORS + 1))
    assert_refused_and_kept(file, anchors, "split the site")


def test_a_save_that_fails_leaves_the_old_map(anchors, file):
    before = file.read_bytes()
    with file_size_limit(len(before) // 2), pytest.raises(OSError, match=file.name):
        save_map(file, anchors[::-1])
    with pytest.raises(InputError, match="no anchor to save"):
        save_map(file, [])
    assert [each.read_bytes() for each in file.parent.iterdir()] == [before]


def test_a_wrong_path_is_named(anchors, tmp_path):
    with pytest.raises(InputError, match="there is no map at"):
        load_map(tmp_path / "room.map")
    with pytest.raises(InputError, match="not a map"):
        load_map(tmp_path)
    with pytest.raises(InputError, match="make its folder first"):
        save_map(tmp_path / "maps" / "room.map", anchors)


def test_a_folder_that_cannot_be_written_is_found_beforehand(tmp_path):
    with file_size_limit(0), pytest.raises(InputError, match=r"cannot write .*room\.map"):
        check_destination(tmp_path / "room.map")
    assert not list(tmp_path.iterdir())


def test_a_map_is_not_replaced_by_one_that_could_not_be_loaded(anchors, file):
    before = file.read_bytes()
    with pytest.raises(InputError, match="split the site"):
        save_map(file, anchors[:1] * (MAX_ANCHORS + 1))
    assert file.read_bytes() == before


@pytest.mark.parametrize("earth", [None, {"latitude": 1.0}, dict.fromkeys(Place._fields, 91.0)], ids=str)
def test_a_place_that_is_not_on_earth_is_refused(file, anchors, earth):
    file.write_bytes(with_header(earth=earth)(file.read_bytes()))
    assert_refused_and_kept(file, anchors, "damaged")
