from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pytest

from gyro_feature_tracker import pipeline as host
from gyro_feature_tracker.anchors.graph import ROOT, PoseGraph
from gyro_feature_tracker.anchors.layer import AnchorLayer
from gyro_feature_tracker.anchors.relative_pose import RelativePoseFactor
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.estimation.factors.inertial import ImuFactor
from gyro_feature_tracker.geometry.groups import SE3
from gyro_feature_tracker.geometry.pose_change import PoseChange
from gyro_feature_tracker.geometry.trajectory import Trajectory
from gyro_feature_tracker.odometry import record
from gyro_feature_tracker.refinement.live_map import solve_graph
from gyro_feature_tracker.results.trajectory_error import compare
from gyro_feature_tracker.simulation.simulate import Simulation

from .test_refine import WAVED, too_far


def ate(anchors, truth):
    stamps_ns, _, poses, *_ = zip(*sorted(anchors, key=lambda each: each.stamp_ns), strict=True)
    return compare(Trajectory(np.array(stamps_ns), np.array(poses)), truth).ate_m


def test_a_bounded_record_refines_the_map_while_the_frames_go_on(monkeypatch):
    monkeypatch.setattr(host, "PoseFusion", partial(host.PoseFusion, history=60))
    monkeypatch.setattr(record, "MOST_KEYFRAMES", 24)
    monkeypatch.setattr(record, "_BATCH", 2)
    simulation = Simulation(replace(WAVED, depth=True))
    pipeline = host.Pipeline(simulation.recording().calibration, Settings(), Notices(), refines=True)
    fusion, results = pipeline._pose_fusion, pipeline.run(map(too_far, simulation.readings()))
    list(islice(results, 66))
    refinement = fusion.map_refinement()
    list(results)
    (window,) = fusion._record.windows
    assert len(window.keyframes) == len(window.estimates) <= 24
    assert window.keyframes[0].frame > 0
    assert fusion.anchors.loops()[0]

    live = [each for keyframe in window.keyframes for each in keyframe.factors if isinstance(each, ImuFactor)]
    motions, rough = [each.motion for each in live], fusion.anchors.anchors()
    monkeypatch.setattr(window.sensors.imu.samples, "table", None)
    monkeypatch.setattr(ImuFactor.refresh, "__defaults__", (-1.0,))  # every factor goes back to its samples
    assert refinement.solve(lambda: False)
    refined, truth = refinement.anchors(None), simulation.truth()
    assert ate(refined, truth) < ate(rough, truth) / 2
    assert all(each.motion is motion for each, motion in zip(live, motions, strict=True))
    assert ate(fusion.anchors.anchors(), truth) == ate(rough, truth)


def along_x(metres):
    return SE3.exp(metres * np.eye(6)[0])


def chain(graph):
    graph.extend(RelativePoseFactor.gauge(ROOT, 0, np.eye(4), 1e-8 * np.eye(6)))
    for node in range(1, 5):
        step = PoseChange(along_x(1.0), 1e-4 * np.eye(6))
        graph.extend(RelativePoseFactor.measured(SE3, node - 1, node, step, is_match=False))
    return graph


def test_the_nodes_before_a_piece_stay_and_those_after_it_follow():
    poses = solve_graph(chain(PoseGraph(SE3)), [{node: along_x(7 + 1.1 * node) for node in (1, 2, 3)}])
    assert [pose[0, 3] for pose in poses.values()] == pytest.approx([0, 1, 2.1, 3.2, 4.2], abs=1e-6)


def test_a_bounded_layer_reads_a_cut_off_its_graph():
    layer = AnchorLayer(Settings().anchors, history=10, refines=True)
    chain(layer._mapper.reducer.graph).cut(3, along_x(5.0))
    layer._note_loops()
    assert layer.loops() == ({}, {3})
