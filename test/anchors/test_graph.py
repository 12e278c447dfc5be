import numpy as np

from gyro_feature_tracker.anchors.graph import ROOT, PoseGraph
from gyro_feature_tracker.anchors.relative_pose import RelativePoseFactor
from gyro_feature_tracker.geometry.groups import TRANSLATION


def test_a_crowded_node_drops_only_the_weakest_side_of_a_triangle():
    """Its loose step is in a triangle too, but with a match that measures nothing."""
    graph, same = PoseGraph(TRANSLATION), TRANSLATION.identity()

    def factor(a, b, variance):
        return RelativePoseFactor.gauge(a, b, same, variance * np.eye(2))

    graph.extend(factor(ROOT, 0, 1e-8))
    graph.extend(step := factor(0, 1, 1.0))
    for node in range(2, 16):
        graph.extend(factor(1, node, 1e-4 * node))
    graph.solve([1], [factor(0, 2, 1e9), factor(13, 14, 1e-6)])
    weakest_side = next(each for each in graph.factors if each.b == 14 and each.a == 1)
    assert graph.remove(15, lasting={1})[0] == 1
    assert step in graph.factors
    assert weakest_side not in graph.factors
