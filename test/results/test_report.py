import base64
import hashlib
import json
import pickle
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest

from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry.trajectory import Trajectory
from gyro_feature_tracker.odometry.estimate import Status
from gyro_feature_tracker.results.report.history import MAX_POSES, History
from gyro_feature_tracker.results.report.report import Report
from gyro_feature_tracker.results.report.thinning import Envelope, Thinned
from gyro_feature_tracker.results.report.verdict import verdict
from gyro_feature_tracker.results.report.view3d import MAX_POINTS, view3d
from gyro_feature_tracker.results.summary import Summary

from .short_run import short_run

SECTIONS = ["Trajectory", "Tracks", "Gyro against visual rate", "Calibration", "Anchors"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.pictures, self.attributes = [], [], [], {}
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes |= dict(attrs)
        assert {name for name, _ in attrs} <= {
            "lang",
            "charset",
            "name",
            "content",
            "http-equiv",
            "class",
            "alt",
            "src",
            "data-scene",
        }
        if source := dict(attrs).get("src"):
            kind, _, content = source.partition(";base64,")
            self.pictures.append((kind, base64.b64decode(content)))

    def handle_data(self, data):
        if data.strip():
            self.texts.append((self.tags[-1], data))

    def of(self, tag):
        return [text for name, text in self.texts if name == tag]

    def plotted(self):
        plots = [ElementTree.fromstring(svg) for kind, svg in self.pictures if kind == "data:image/svg+xml"]
        return {text.strip() for plot in plots for text in plot.itertext()}


def page(run, frames=None, settings=None, stopped_by=None, points=None, **changes):
    recording, pipeline, results = run
    recording, settings = replace(recording, **{"notices": Notices()} | changes), settings or Settings()
    report, summary = Report(recording, settings), Summary(recording, settings)
    for result in results[:frames]:
        report.add(result)
        summary.add(result)
    whole = pipeline.trajectory()
    trajectory = Trajectory(whole.stamps_ns[:frames], whole.poses[:frames])
    return Page(report.html(trajectory, summary.content(pipeline.calibration, trajectory, stopped_by), points=points))


def test_the_page_has_every_part_and_needs_no_other_file():
    run = short_run(depth=True, seconds=4)  # an anchor is matched only once it has left the window
    shown = page(run, points=np.eye(3))
    assert shown.of("h2") == [*SECTIONS, "Errors against the truth", "Timings", "Settings"]
    assert {kind for kind, _ in shown.pictures} == {"data:image/jpeg", "data:image/svg+xml"}
    frames = [cv2.imdecode(np.frombuffer(jpeg, np.uint8), 1) for kind, jpeg in shown.pictures if "jpeg" in kind]
    assert [each.shape for each in frames] == [(161, 241, 3)] * 4
    curves = {"gyro", "images", "truth", "live", "final", "live sigma", "Status", "the frame itself", "feature_tracker"}
    assert shown.plotted() >= {*curves, "Tracks by lifetime", "Time offset (ms)", "Height (m)", "Position error (m)"}
    assert shown.of("b")[0].startswith("Tracked")
    assert shown.tags.index("canvas") < shown.tags.index("img")
    assert json.loads(shown.attributes["data-scene"])["caption"].endswith("Points: 3")
    (script,) = shown.of("script")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    assert shown.attributes["content"].endswith(f"; script-src 'sha256-{digest}'")


@pytest.mark.parametrize("count", [0, 1, 10 * MAX_POINTS])
def test_the_3d_view_is_finite_and_of_bounded_size(count):
    points = np.vstack((np.random.default_rng(0).normal(size=(count, 3)), [[np.nan, 0, np.inf]]))
    markup = view3d({"final": Trajectory(np.array([0]), np.eye(4)[None])}, points).markup
    scene = json.loads(Page(markup).attributes["data-scene"], parse_constant=pytest.fail)
    shown = np.frombuffer(base64.b64decode(scene["points"]), "<f4")
    assert np.isfinite(shown).sum() == len(shown) == 3 * min(count, MAX_POINTS)
    assert len(markup) < 330_000


@pytest.mark.parametrize(
    ("changes", "status", "resets", "kind", "words"),
    [
        ({}, Status.TRACKING, 0, "good", "no loss"),
        ({"warnings": ["a"]}, Status.TRACKING, 0, "doubtful", "warnings"),
        ({}, Status.COASTING, 0, "doubtful", "gaps"),
        ({"has_position": False}, Status.ROTATION_ONLY, 0, "doubtful", "Rotation only"),
        ({"placed": False}, Status.TRACKING, 0, "bad", "Not placed"),
        ({"warnings": ["a"]}, Status.LOST, 0, "bad", "lost"),
        ({}, Status.TRACKING, 1, "bad", "lost"),
    ],
)
def test_the_verdict_names_the_worst_that_happened(changes, status, resets, kind, words):
    summary = {"partial": False, "placed": True, "has_position": True, "warnings": []} | changes
    shown = Page(verdict(summary, {status: 3}, resets).markup)
    assert shown.attributes["class"] == f"verdict {kind}"
    assert words in shown.of("b")[0]


def test_what_a_run_did_not_have_is_not_shown():
    shown = page(short_run(imu=False), truth=None)
    assert shown.of("h2") == [*SECTIONS, "Timings", "Settings"]
    assert not shown.plotted() & {"gyro", "truth", "Height (m)", "Time offset (ms)"}
    assert not {"canvas", "script"} & set(shown.tags)
    assert any("no position" in text for text in shown.of("p"))


def test_names_from_the_input_stay_text():
    name, notices = '<i>a&b $x^$ "{0}" \'<script>', Notices()
    notices.warn("topic", f"{name}\n\udcff")
    settings = Settings().changed({"tracker.mask": name})
    shown = page(short_run(), 3, settings, name, path=Path(name), format_name=name, notices=notices)
    assert not {"i", "script"} & set(shown.tags)
    assert shown.of("h1") == [name]
    assert shown.of("li")[0] == name + "\\n\\udcff"
    assert name in shown.of("td")


def test_a_run_that_stopped_after_one_frame_is_marked_as_partial():
    shown = page(short_run(), 1, stopped_by="interrupted")
    assert "Partial results." in shown.of("b")
    assert any("(interrupted)" in text for _, text in shown.texts)


def history_of(results):
    history = History()
    for result in results:
        history.add(result)
    return history


def test_the_two_rates_agree_once_the_gyro_is_calibrated():
    _, gyro, images = np.split(history_of(short_run()[2]).rates.rows()[20:], (1, 4), axis=1)
    assert np.abs(gyro).max() > 0.2
    np.testing.assert_allclose(images, gyro, atol=0.03)


def test_every_track_is_counted_once_by_its_lifetime():
    results = short_run()[2]
    _, lifetimes = np.unique(np.concatenate([each.tracks.ids for each in results]), return_counts=True)
    ended, held = history_of(results).lifetimes()
    assert (ended + held)[:6].tolist() == np.histogram(lifetimes, 2 ** np.arange(7))[0].tolist()
    assert held.sum() == len(results[-1].tracks)


def test_the_history_stops_growing():
    result = short_run()[2][5]
    result = replace(result, pose=replace(result.pose, anchors_ns=(1, 2)))
    short, long = (history_of([result] * count) for count in (MAX_POSES, 4 * MAX_POSES))
    short.timings, long.timings = dict(short.timings), dict(long.timings)
    assert len(pickle.dumps(long)) < 1.01 * len(pickle.dumps(short))


@pytest.mark.parametrize(("count", "kept"), [(3, [0, 1, 2]), (5, [0, 2, 4]), (100, [0, 32, 64, 96])])
def test_thinning_keeps_evenly_spaced_items(count, kept):
    thinned = Thinned(4)
    for index in range(count):
        thinned.offer(index.__int__)
    assert (thinned.items, thinned.offered) == (kept, count)


def test_an_envelope_keeps_a_single_spike():
    envelope = Envelope(2, pairs=4)
    for index in range(1000):
        envelope.add((index, {333: 9, 334: np.nan, 777: -9}.get(index, 0)))
    times, values = envelope.rows().T
    assert len(times) <= 16
    assert (times[0], times[-1], values.min(), values.max()) == (0, 999, -9, 9)
    assert (np.diff(times) > 0).all()
