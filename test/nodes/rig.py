"""Drivers and listeners for real node processes. Frames go out in step with the replies, so speed does not matter."""

import contextlib
import time
from collections import defaultdict

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import Imu, PointCloud2
from std_srvs.srv import Trigger

from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.messages.standard import stamp_ns
from gyro_feature_tracker.nodes.executables import NODES
from gyro_feature_tracker.nodes.playback.player import Player, pose_matrix
from gyro_feature_tracker.nodes.support.base_frame import BASE_FROM_FORWARD_CAMERA
from gyro_feature_tracker.nodes.support.stage_node import latched
from gyro_feature_tracker.sensors import SECOND_NS, Frame

from . import scene

PATIENCE = 60
"""Seconds that only a failing test waits."""
COMPILING = 600
_IMU_LEAD_NS = 70_000_000
"""More than any time offset that the nodes may estimate, so that no frame waits for samples that follow its reply."""


class Rig(Player):
    def __init__(self, nodes, namespace, calibration=scene.CALIBRATION):
        super().__init__(calibration, namespace=namespace)
        self.nodes = nodes
        self.now_ns = self._imu_ns = scene.START_NS
        self.heard = defaultdict(dict)
        """Messages by topic and stamp."""
        self.statuses = defaultdict(list)
        self.status_stamps, self._service_clients = {}, {}
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 50)
        for topic, kind in {"odom": Odometry, "tracks": PointCloud2, "frame_motion": Imu, "bearing": Imu}.items():
            self.listen(topic, kind)

    def listen(self, topic, kind):
        def keep(message):
            self.heard[topic][stamp_ns(message.header.stamp)] = message

        return self.create_subscription(kind, topic, keep, 400)

    @contextlib.contextmanager
    def listening(self, topic, kind):
        subscription = self.listen(topic, kind)
        try:
            self.feed_until(lambda: self.heard[topic])
            yield self.heard[topic]
        finally:
            self.destroy_subscription(subscription)

    @contextlib.contextmanager
    def following(self, topic, kind):
        """The values of a latched topic, from its present one on."""
        values = []
        subscription = self.create_subscription(kind, topic, lambda message: values.append(message.data), latched())
        try:
            self.expect(lambda: values)
            yield values
        finally:
            self.destroy_subscription(subscription)

    @contextlib.contextmanager
    def publishing(self, topic, kind, qos=400, *, readers=1, instead_of=None):
        """A publisher for the length of a test, which may replace one of the usual ones."""
        usual = instead_of and self._outputs.pop(instead_of)
        if usual:
            usual_kind, usual_qos = usual.msg_type, usual.qos_profile
            self.destroy_publisher(usual)
        publisher = self.publisher(topic, kind, qos)
        try:
            self.expect(lambda: publisher.get_subscription_count() >= readers)
            yield publisher
        finally:
            self.destroy_publisher(self._outputs.pop(topic))
            if usual:
                self.publisher(instead_of, usual_kind, usual_qos)

    def expect(self, condition, seconds=PATIENCE):
        assert self.wait(seconds, until=lambda: self.nodes.check() or condition()), self.logs()

    def expect_nodes(self, names=NODES):
        self.expect(lambda: self.ready_nodes() >= set(names), COMPILING)

    def expect_readers(self):
        """Wait until the nodes read reliably, and are heard, so that not even a first message is lost."""

        def settled(topic, count):
            readers = self.get_subscriptions_info_by_topic(self.resolve_topic_name(topic))
            reliable = [each for each in readers if each.qos_profile.reliability == ReliabilityPolicy.RELIABLE]
            return len(readers) == len(reliable) == self._outputs[topic].get_subscription_count() == count

        self.expect(lambda: settled("image", 4) and settled("imu/data_raw", 1) and len(self.statuses) == len(NODES))

    def readings(self, count, *, imu_rate=100, depth=False, travel=False):
        """The next frames, each after the IMU samples that reach past it."""
        for _ in range(count):
            self.now_ns += scene.FRAME_NS
            until_ns = self.now_ns + SECOND_NS // imu_rate + _IMU_LEAD_NS
            yield from scene.imu_samples(self._imu_ns, until_ns, imu_rate, travel=travel)
            self._imu_ns = max(until_ns, self._imu_ns)
            yield scene.frame(self.now_ns, depth=depth, travel=travel)

    def rewind(self, frames):
        self.now_ns = self._imu_ns = self.now_ns - frames * scene.FRAME_NS
        self.heard.clear()

    def skip_to_a_new_period(self):
        self.rewind(((self.now_ns - scene.START_NS) % scene.PERIOD_NS - 2 * scene.PERIOD_NS) // scene.FRAME_NS)

    def send(self, reading, edit=None):
        """Publish a reading. `edit(topic, message)` gives the (topic, message) pairs to send in place of each."""
        for pair in self.messages(reading):
            for topic, message in edit(*pair) if edit else [pair]:
                self._outputs[topic].publish(message)

    def feed(self, readings, edit=None, reply="odom"):
        """Send readings, and wait for each frame's reply, if one is named. Returns the frames' stamps."""
        stamps = []
        for reading in self.readings(readings) if isinstance(readings, int) else readings:
            self.send(reading, edit)
            if isinstance(reading, Frame):
                stamps.append(reading.stamp_ns)
                self.expect(lambda: stamps[-1] in self.heard[reply]) if reply else self.wait(0.02)
        return stamps

    def feed_until(self, condition, edit=None, wait=0.5, **options):
        """Send frames that may go unanswered, as they do while DDS is still matching."""
        end = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < end, self.logs()
            for reading in self.readings(1, **options):
                self.send(reading, edit)
            self.wait(wait, until=lambda: self.nodes.check() or self.now_ns in self.heard["odom"])

    def prime(self, edit=None, topics=("odom", "tracks", "frame_motion", "bearing"), **options):
        """Go on until everything flows."""
        start_ns = self.now_ns

        def flows():
            latest = (self.now_ns - scene.FRAME_NS, self.now_ns - 2 * scene.FRAME_NS)
            return latest[1] > start_ns and all(each in self.heard[topic] for topic in topics for each in latest)

        self.feed_until(flows, edit, **options)
        self.expect(lambda: all(self.now_ns in self.heard[topic] for topic in topics))

    def reply(self, topic, stamp):
        self.expect(lambda: stamp in self.heard[topic])
        return self.heard[topic][stamp]

    def used_gyro(self, stamp):
        return self.reply("frame_motion", stamp).angular_velocity_covariance[0] != -1

    def base_poses(self, stamps):
        """odom_from_base, checked for NaN."""
        for stamp in stamps:
            pose, twist = self.heard["odom"][stamp].pose, self.heard["odom"][stamp].twist
            rates = [getattr(part, axis) for part in (twist.twist.linear, twist.twist.angular) for axis in "xyz"]
            assert np.isfinite([*pose_matrix(pose.pose).ravel(), *pose.covariance, *rates, *twist.covariance]).all()
        return np.array([pose_matrix(self.heard["odom"][stamp].pose.pose) for stamp in stamps])

    def assert_follows(self, stamps, degrees=1.5, base_from_camera=BASE_FROM_FORWARD_CAMERA):
        """At each of these frames, odom has turned since the first as the camera has."""
        cameras = self.base_poses(stamps) @ base_from_camera
        truths = np.array([scene.true_pose(stamp) for stamp in stamps])
        errors = np.linalg.solve(np.linalg.solve(truths[0], truths), np.linalg.solve(cameras[0], cameras))
        worst = max(map(turn_degrees, errors))
        assert worst < degrees

    def assert_no_jump(self, stamps, degrees=4.0, metres=0.03):
        """No step of odom is much longer than the camera's longest, which is 3.1 degrees and 8 mm."""
        poses = self.base_poses(stamps)
        steps = np.linalg.solve(poses[:-1], poses[1:])
        assert max(map(turn_degrees, steps)) < degrees
        assert np.linalg.norm(steps[:, :3, 3], axis=1).max() < metres

    def says(self, node, text):
        """The first status, from now on, that holds the text."""
        statuses, start = self.statuses[node], len(self.statuses[node])
        self.expect(lambda: any(text in each.message for each in statuses[start:]))
        return next(each for each in statuses[start:] if text in each.message)

    def figures(self, node):
        """The values of a status that the node makes from now on. The next one may be on its way already."""
        statuses, start = self.statuses[node], len(self.statuses[node])
        self.expect(lambda: len(statuses) > start + 1)
        return {each.key: each.value for each in statuses[-1].values}

    def call(self, service, kind=Trigger, request=None):
        client = self._service_clients.get(service) or self.create_client(kind, service)
        self._service_clients[service] = client
        self.expect(client.service_is_ready)
        for _ in range(PATIENCE // 5):  # a reply is lost if it is sent before DDS has matched its way back
            future = client.call_async(request or kind.Request())
            if self.wait(5, until=future.done):
                return future.result()
        raise TimeoutError(service)

    def set(self, node, name, value):
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return self.call(f"{node}/set_parameters", SetParameters, request).results[0]

    @contextlib.contextmanager
    def setting(self, node, name, value, afterwards):
        assert self.set(node, name, value).successful
        try:
            yield
        finally:
            self.set(node, name, afterwards)

    def logs(self):
        """For a test that fails: how far each topic came, and the end of each node's log."""
        lines = [
            f"{topic}: {(self.now_ns - next(reversed(heard))) / scene.FRAME_NS:.0f} frames behind"
            for topic, heard in self.heard.items()
            if heard
        ]
        for name in self.nodes.running:
            lines += [line for line in self.nodes.log(name).splitlines() if not line.startswith("[cache]")][-8:]
        return "\n".join(lines)

    def _on_diagnostics(self, array):
        for status in array.status:
            namespace, _, node = status.name.rpartition("/")
            if f"/{namespace}" == self.get_namespace():
                self.statuses[node].append(status)
                self.status_stamps[node] = stamp_ns(array.header.stamp)


def yaw_of(bearing):
    return 2 * np.arctan2(bearing.orientation.z, bearing.orientation.w)


def turn_degrees(pose):
    return np.degrees(so3.angle(pose[:3, :3]))


def on(topic, change):
    """An edit that alters one topic's messages in place."""

    def edit(its_topic, message):
        if its_topic == topic:
            change(message)
        yield its_topic, message

    return edit


def without(unwanted):
    return lambda topic, message: [] if topic == unwanted else [(topic, message)]
