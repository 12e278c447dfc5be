import ast
import functools
import subprocess
import sys
from pathlib import Path

import gyro_feature_tracker

PACKAGE = Path(gyro_feature_tracker.__file__).parent
LAYERS = [
    "arrays", "dispatch", "compiled", "cpu", "heap", "errors", "settings", "text", "geometry", "sensors",
    "inertial", "drivers", "tracking", "bearing", "estimation", "alignment", "odometry", "depth", "anchors",
    "refinement", "diagnostics", "calibration", "config",
    "pose_fusion", "continuity", "pipeline", "pose_tracker", "calibrate", "messages", "recordings", "results", "nodes",
    "simulation", "benchmarks", "cli",
]  # fmt: skip


@functools.cache
def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def imports():
    """(file, its layer, the absolute name) for every import in the package."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in nodes_of(path):
            if isinstance(node, ast.Import):
                yield from ((path, parts[1], alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = [*(parts[: -node.level] if node.level else ()), *filter(None, (node.module or "").split("."))]
                yield from ((path, parts[1], [*base, alias.name]) for alias in node.names)


def test_imports_point_up_the_layers():
    downward = [
        (path.name, ".".join(name))
        for path, layer, name in imports()
        if name[0] == PACKAGE.name and not layer.startswith("__") and not name[1].startswith("__")
        if LAYERS.index(name[1]) > LAYERS.index(layer)
    ]
    assert not downward


def test_only_the_nodes_and_their_benchmark_import_rclpy():
    assert {layer for _, layer, name in imports() if name[0] == "rclpy"} == {"nodes", "benchmarks"}


def test_message_types_stay_at_the_edge():
    importers = {layer for _, layer, name in imports() if name[0].endswith(("_msgs", "_srvs"))}
    assert importers == {"messages", "nodes", "benchmarks"}


def test_only_the_commands_that_run_benchmarks_import_them():
    importers = {
        path.relative_to(PACKAGE).as_posix()
        for path, layer, name in imports()
        if name[:2] == [PACKAGE.name, "benchmarks"] and layer != "benchmarks"
    }
    assert importers <= {"cli/bench.py", "cli/learn.py"}


def test_no_function_takes_seven_positional_arguments():
    long = {
        node.name
        for path in PACKAGE.rglob("*.py")
        for node in nodes_of(path)
        if isinstance(node, ast.FunctionDef)
        if sum(each.arg not in ("self", "cls") for each in node.args.posonlyargs + node.args.args) >= 7
    }
    assert long == {"pinhole", "fisheye"}  # released as they are


def test_the_library_and_the_run_command_load_no_ros():
    code = "import sys, gyro_feature_tracker.cli.run, gyro_feature_tracker as g; g.Tracker; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "numba" in loaded
    assert "rclpy" not in loaded
