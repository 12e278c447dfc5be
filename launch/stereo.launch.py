"""The five nodes on a stereo pair, with or without an IMU. It also takes the arguments of camera.launch.py."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction, SetLaunchConfiguration
from launch.launch_description_sources import PythonLaunchDescriptionSource

from launch import LaunchDescription

_IMAGES = {"image": "left/image_raw", "right": "right/image_raw"}


def generate_launch_description():
    """camera.launch.py, on a preset's pair or on the topics that stereo drivers usually have."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("camera", default_value="/stereo", description="Without a preset: the topic prefix."),
            SetLaunchConfiguration("stereo", "true"),
            OpaqueFunction(function=_usual_topics),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(str(Path(__file__).with_name("camera.launch.py")))),
        ]
    )


def _usual_topics(context):
    given = context.launch_configurations
    missing = [] if given.get("preset") else [name for name in _IMAGES if not given.get(name)]
    return [SetLaunchConfiguration(name, f"{given['camera'].rstrip('/')}/{_IMAGES[name]}") for name in missing]
