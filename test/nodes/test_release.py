"""The topics, services, parameters and message layouts of release 0.1.0, on five running nodes."""

from importlib.util import find_spec

import pytest
import yaml
from rcl_interfaces.srv import ListParameters
from sensor_msgs.msg import PointField

from ..release import STORED

RELEASED = yaml.safe_load((STORED / "nodes.yaml").read_text())


@pytest.mark.parametrize("node", RELEASED)
def test_a_node_keeps_its_topics_services_and_parameters(five, node):
    rig, released = five, RELEASED[node]
    queries = {
        "subscriptions": rig.get_subscriber_names_and_types_by_node,
        "publishers": rig.get_publisher_names_and_types_by_node,
        "services": rig.get_service_names_and_types_by_node,
    }

    def missing():
        return [
            name
            for part, query in queries.items()
            for name, kind in released[part].items()
            if find_spec(kind.partition("/")[0])
            if (rig.resolve_topic_name(name), [kind]) not in query(node, rig.get_namespace())
        ]

    assert set(released["parameters"]) <= set(rig.call(f"{node}/list_parameters", ListParameters).result.names)
    rig.wait(10, until=lambda: not missing())
    assert missing() == []


def test_tracks_keep_their_fields_and_odom_its_frames(five):
    (stamp,) = five.feed(1)
    names = "x", "y", "z", "id", "u", "v", "age", "cov_uu", "cov_uv", "cov_vv"
    assert [(each.name, each.offset, each.datatype) for each in five.reply("tracks", stamp).fields[:10]] == [
        (name, 4 * index, PointField.UINT32 if name in ("id", "age") else PointField.FLOAT32)
        for index, name in enumerate(names)
    ]
    odom = five.reply("odom", stamp)
    assert (odom.header.frame_id, odom.child_frame_id) == ("odom", "base_link")
