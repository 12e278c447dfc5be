"""The five nodes on a live camera and IMU. `ros2 launch` with --show-args lists the arguments."""

from pathlib import Path

import yaml
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import evaluate_condition_expression
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from gyro_feature_tracker.nodes.executables import NODES
from gyro_feature_tracker.nodes.support.environment import config_folder, large_image_profile
from gyro_feature_tracker.nodes.support.launching import overridden, own_map
from launch import LaunchDescription

# The argument that remaps each input.
TOPICS = {
    "image": "image",
    "camera_info": "camera_info",
    "depth": "depth",
    "right": "right/image",
    "right_camera_info": "right/camera_info",
    "wheels": "wheel/odom",
    "imu": "imu/data_raw",
    "gyro": "imu/gyro",
    "accel": "imu/accel",
    "mag": "imu/mag",
    "gnss": "gnss/fix",
}
FRAMES = {"map_frame": "map", "odom_frame": "odom", "base_frame": "base_link"}
SWITCHES = ("publish_map_tf", "publish_odom_tf")
ARGUMENTS = {
    "preset": ("", "The topics and parameters of a known sensor: euroc, realsense, oak_d or zed."),
    "calibration": ("", "A calibration file. Without one, camera_info and TF give the lens and the mounting."),
    "visual_map": ("", "A saved map to find the place in, and where the save_map service writes."),
    "map": ("", "The same, unless it is Nav2's YAML, whose launch files have an argument of this name."),
    "params": ("", "A parameter file, such as a copy of config/nodes.yaml."),
    "namespace": ("", "The namespace of the nodes, which also prefixes the default frames."),
    "use_sim_time": ("", "Set it to true to take the time from /clock."),
    "stereo": ("false", "Read the preset's second camera too, as stereo.launch.py does."),
    "one_process": ("false", "Run the five nodes in one process."),
    "respawn": ("false", "Start a node again if it dies."),
    "rviz": ("false", "Start RViz."),
    **{name: ("", f"The topic to read in place of {topic}.") for name, topic in TOPICS.items()},
    "odom": ("", "The topic to publish in place of odom, where the wheels' driver has that name."),
    "fix": ("", "The topic to publish in place of fix, where the GNSS receiver's driver has that name."),
    **{name: ("", f"The frame to use in place of {frame}.") for name, frame in FRAMES.items()},
    **dict.fromkeys(SWITCHES, ("", "Set it to false where another node publishes that transform.")),
}


def generate_launch_description():
    """The arguments, and the nodes that follow from them."""
    declared = [
        DeclareLaunchArgument(name, default_value=each[0], description=each[1]) for name, each in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes)])


def _nodes(context):
    """An argument overrides the parameter file, which overrides the preset."""

    def flag(name):
        return evaluate_condition_expression(context, [LaunchConfiguration(name)])

    given = {name: value for name in ARGUMENTS if (value := context.launch_configurations[name])}
    preset, namespace = _preset(given.get("preset")), given.get("namespace", "").strip("/")
    frames = {name: f"{namespace}/{frame}".lstrip("/") for name, frame in FRAMES.items()}
    switches = {name: flag(name) for name in (*SWITCHES, "use_sim_time") if name in given}
    if "body" in preset:
        frames["base_frame"] += f" {preset['body']}"
    texts = {name: given[name] for name in ("calibration", *FRAMES) if name in given}
    if file := given.get("visual_map") or own_map(given.get("map", "")):
        texts["map"] = file
    files = [Path(given["params"]).expanduser().resolve(strict=True)] if "params" in given else []
    parameters = [
        frames,
        *(str(overridden(file, switches | texts)) for file in files),
    ]
    if switches or texts:
        parameters.append(switches | {name: ParameterValue(text, value_type=str) for name, text in texts.items()})
    topics = preset.get("topics", {}) | (preset.get("stereo", {}) if flag("stereo") else {})
    topics = {**topics, **{name: given[name] for name in TOPICS if name in given}}
    for image, info in (("image", "camera_info"), ("right", "right_camera_info")):
        if image in given and info not in given:  # it sits beside the image, by convention
            topics[info] = str(Path(given[image].removesuffix("/compressed")).with_name("camera_info"))
    remappings = [(TOPICS[name], topic) for name, topic in topics.items()]
    remappings += [(name, given[name]) for name in ("odom", "fix") if name in given]
    nodes = [
        Node(
            package="gyro_feature_tracker",
            executable=executable,
            namespace=namespace,
            parameters=parameters,
            remappings=remappings,
            additional_env=large_image_profile(),
            respawn=flag("respawn"),
            respawn_delay=1.0,
            output="screen",
        )
        for executable in (["all_nodes"] if flag("one_process") else NODES)
    ]
    if flag("rviz"):
        view = ["-d", str(config_folder() / "tracker.rviz"), "-f", given.get("map_frame", frames["map_frame"])]
        clock = {"use_sim_time": switches.get("use_sim_time", False)}
        nodes.append(Node(package="rviz2", executable="rviz2", namespace=namespace, arguments=view, parameters=[clock]))
    return nodes


def _preset(name):
    presets = yaml.safe_load((config_folder() / "presets.yaml").read_text(encoding="utf-8"))
    if name and name not in presets:
        raise ValueError(f"there is no preset {name!r}: use one of {', '.join(presets)}")
    return presets.get(name, {})
