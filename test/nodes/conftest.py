import contextlib
import os
from importlib.util import find_spec

import pytest

from gyro_feature_tracker.calibration.files import save_calibration
from gyro_feature_tracker.nodes.executables import NODES, has_ros
from gyro_feature_tracker.nodes.playback.processes import NodeProcesses, parameter
from gyro_feature_tracker.nodes.support.environment import private_domain

collect_ignore_glob = [] if has_ros() else ["test_*.py"]  # they import rclpy; test/cli/test_demo.py reports the skip
pytest.register_assert_rewrite(f"{__package__}.rig")
needs_tf = pytest.mark.skipif(not find_spec("tf2_msgs"), reason="tf2_msgs is not installed; `make test` builds it")
UNHURRIED = ["-p", "gyro.max_wait:=2.0"]
"""On a busy machine, imu_bridge may be scheduled long after gyro_flow."""
TOLERANCE_NS = 500_000_000
"""By which map to odom is dated ahead."""
_LOG_KERNELS = {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}


@pytest.fixture(scope="session")
def ros(tmp_path_factory):
    if not has_ros():
        pytest.skip("rclpy is not installed")
    from gyro_feature_tracker.nodes.support import spinning

    with private_domain(), spinning.ros(["test"]), pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_HOME", str(tmp_path_factory.mktemp("ros")))  # pose_fusion keeps its anchors there
        yield


@pytest.fixture(scope="session")
def calibration_file(tmp_path_factory):
    from .scene import CALIBRATION

    path = tmp_path_factory.mktemp("calibration") / "it's a file.yaml"
    save_calibration(path, CALIBRATION)
    return path


@pytest.fixture(scope="session")
def start(ros, tmp_path_factory):
    """Starts executables in a namespace, and gives a rig for them."""
    from .rig import Rig

    @contextlib.contextmanager
    def started(namespace, executables, arguments=(), environment=None, **options):
        arguments = ["-r", f"__ns:=/{namespace}", *arguments]
        with NodeProcesses(tmp_path_factory.mktemp(namespace), arguments) as nodes:
            nodes.start(*executables, environment=os.environ | _LOG_KERNELS | (environment or {}))
            with contextlib.closing(Rig(nodes, namespace, **options)) as rig:
                rig.expect_nodes(NODES if "all_nodes" in executables else executables)
                yield rig
            assert_no_bug(nodes)

    return started


@pytest.fixture(scope="session")
def five_processes(start, calibration_file):
    with start("five", NODES, parameter("calibration", calibration_file) + UNHURRIED) as rig:
        rig.advertise(rig.readings(1))
        yield rig


@pytest.fixture
def five(five_processes):
    """The five nodes as five processes, which the tests share: just reset, with frames flowing."""
    yield afresh(five_processes)
    assert_no_bug(five_processes.nodes)


def afresh(rig, **options):
    """So that a test sees the same frames and the same state, whatever ran before it."""
    rig.expect_readers()
    rig.prime()
    rig.skip_to_a_new_period()
    for node in reversed(NODES):
        assert rig.call(f"{node}/reset").success
    rig.feed(rig.readings(2, **options))
    return rig


def assert_no_bug(nodes):
    """A node survives an exception, so only its log tells."""
    nodes.check()
    for name in nodes.running:
        assert "Traceback" not in nodes.log(name), nodes.log(name)


def late_kernels(nodes):
    """Those that were compiled or loaded after the nodes had subscribed."""
    late = (line for name in nodes.running for line in nodes.log(name).rpartition("Ready after")[2].splitlines())
    return [line for line in late if line.startswith("[cache] data")]
