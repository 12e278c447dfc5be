"""The autopilot executable, against a pymavlink listener on loopback. The test stands in for pose_fusion."""

import contextlib
import socket
import time
from importlib.util import find_spec

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from std_msgs.msg import String, UInt32

from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.messages.stages import stamped
from gyro_feature_tracker.messages.standard import fill_pose, fill_vector
from gyro_feature_tracker.nodes.playback.processes import NodeProcesses, parameter
from gyro_feature_tracker.nodes.support.mavlink_link import MavlinkLink
from gyro_feature_tracker.nodes.support.stage_node import latched
from gyro_feature_tracker.odometry.estimate import UNKNOWN_VARIANCE
from gyro_feature_tracker.sensors import SECOND_NS
from gyro_feature_tracker.simulation.motions import pose

from .rig import Rig

pytestmark = pytest.mark.skipif(not find_spec("pymavlink"), reason="pymavlink is not installed")
SYSTEM = 7


class Vehicle:
    """Listens on TCP, sends heartbeats, and answers TIMESYNC by a clock that began 100 s before it."""

    def __init__(self):
        self.server = socket.create_server(("127.0.0.1", 0))
        self.server.setblocking(False)
        self.peer, self.odometry, self.answers = None, [], []
        self.boot()

    def boot(self):
        from pymavlink.dialects.v20 import common

        if self.peer:
            self.peer.close()
        self.peer, self.boot_ns = None, time.time_ns() - 100 * SECOND_NS
        self.mav = common.MAVLink(self, SYSTEM, 1)

    def write(self, data):
        self.peer.sendall(data)

    def serve(self):
        with contextlib.suppress(BlockingIOError):
            self.peer = self.peer or self.server.accept()[0]
            for message in self.mav.parse_buffer(self.peer.recv(65536, socket.MSG_DONTWAIT)) or ():
                if message.get_type() == "ODOMETRY":
                    self.odometry.append(message)
                elif message.get_type() == "TIMESYNC" and message.tc1:
                    self.answers.append(message.tc1 - message.ts1)
                elif message.get_type() == "TIMESYNC":
                    self.mav.heartbeat_send(2, 12, 0, 0, 4)
                    self.mav.timesync_send(time.time_ns() - self.boot_ns, message.ts1)
                    self.mav.timesync_send(0, time.time_ns() - self.boot_ns)


@pytest.fixture(scope="module")
def flight(ros, tmp_path_factory):
    vehicle = Vehicle()
    arguments = ["-r", "__ns:=/drone", *parameter("url", f"tcp:127.0.0.1:{vehicle.server.getsockname()[1]}")]
    with NodeProcesses(tmp_path_factory.mktemp("drone"), arguments) as nodes, vehicle.server:
        nodes.start("autopilot")
        with contextlib.closing(Rig(nodes, "drone")) as rig:
            rig.vehicle = vehicle
            rig.publisher("resets", UInt32, latched()).publish(UInt32(data=0))
            yield rig
        assert nodes.log("autopilot").count("Traceback") == 0
        assert nodes.stop("autopilot") == [0]
    vehicle.peer.close()


def odometry(variance=0.01):
    """1 m ahead, 2 m to the left and 3 m up, facing left, and moving forward, left and up."""
    message = stamped(Odometry(), time.time_ns(), "odom")
    fill_pose(message.pose.pose.position, message.pose.pose.orientation, pose((1, 2, 3), np.pi / 2))
    fill_vector(message.twist.twist.linear, np.array((0.5, 0.2, 0.1)))
    fill_vector(message.twist.twist.angular, np.array((0.01, 0.02, 0.3)))
    covariance = np.diag((variance, variance, variance, 1e-4, 2e-4, 3e-4))
    covariance[0, 1] = covariance[1, 0] = 0.005
    message.pose.covariance = message.twist.covariance = covariance.ravel()
    return message


def fly(rig, until, status="tracking", messages=lambda: [odometry()]):
    """Send poses until one arrives that meets a condition, and return all that arrived."""
    arrived = rig.vehicle.odometry = []

    def step():
        rig.publisher("status", String, latched()).publish(String(data=status))
        for message in messages():
            rig.publisher("odom", Odometry).publish(message)
        time.sleep(0.01)
        rig.vehicle.serve()
        return arrived and until(arrived[-1])

    rig.expect(step)
    return arrived


def is_on_its_clock(rig):
    return lambda each: abs(each.time_usec * 1000 + rig.vehicle.boot_ns - time.time_ns()) < SECOND_NS // 4


def test_a_known_motion_arrives_in_frd_axes_on_the_autopilot_s_clock(flight):
    got = fly(flight, is_on_its_clock(flight))[-1]
    assert (got.frame_id, got.child_frame_id, got.estimator_type, got.quality) == (20, 12, 3, 100)
    assert (got.get_srcSystem(), got.get_srcComponent()) == (SYSTEM, 197)
    assert (got.x, got.y, got.z, got.vx, got.vy, got.vz) == pytest.approx((1, -2, -3, 0.5, -0.2, -0.1))
    assert (got.rollspeed, got.pitchspeed, got.yawspeed) == pytest.approx((0.01, -0.02, -0.3))
    assert Rotation.from_quat(np.roll(got.q, -1)).as_euler("ZYX", degrees=True) == pytest.approx((-90, 0, 0), abs=1e-3)
    diagonal = [0, 6, 11, 15, 18, 20]
    assert np.take(got.pose_covariance, diagonal) == pytest.approx((0.01, 0.01, 0.01, 2e-4, 1e-4, 3e-4))
    assert np.take(got.velocity_covariance, diagonal) == pytest.approx((0.01, 0.01, 0.01, 1e-4, 2e-4, 3e-4))
    assert (got.pose_covariance[1], got.velocity_covariance[1]) == pytest.approx((-0.005, -0.005))
    fly(flight, lambda _: any(abs(each) < SECOND_NS // 4 for each in flight.vehicle.answers))


def test_every_reset_is_counted_even_that_of_a_new_process(flight):
    count = fly(flight, bool)[-1].reset_counter
    for resets in (1, 0):
        flight.publisher("resets", UInt32).publish(UInt32(data=resets))
        count += 1
        fly(flight, lambda each, count=count: each.reset_counter == count)


def test_nothing_is_sent_of_a_position_that_is_unknown_or_has_coasted_too_far(flight):
    fly(flight, lambda each: each.quality == 100)
    fly(flight, lambda each: each.quality == 50, "coasting")
    variances = UNKNOWN_VARIANCE, np.nan, 0.05, 0.02
    arrived = fly(flight, lambda each: each.quality < 50, "coasting", lambda: map(odometry, variances))
    assert {(round(each.pose_covariance[0], 3), each.quality) for each in arrived} <= {(0.01, 50), (0.02, 22)}


def test_it_reconnects_and_learns_the_new_clock(flight):
    fly(flight, is_on_its_clock(flight))
    flight.vehicle.boot()
    flight.vehicle.boot_ns -= 1000 * SECOND_NS
    fly(flight, is_on_its_clock(flight))


@pytest.mark.parametrize(
    ("url", "said"), [("", "there is no url"), ("udp://:14540@", "as pymavlink does"), (__file__, "as pymavlink does")]
)
def test_a_missing_or_foreign_url_is_named(url, said):
    with pytest.raises(InputError, match=said):
        MavlinkLink(url, time.time_ns)
