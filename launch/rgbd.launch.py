"""The five nodes on an RGB-D camera, with or without an IMU. It also takes the arguments of camera.launch.py."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription


def generate_launch_description():
    """camera.launch.py, on the topics that RGB-D drivers usually have."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("camera", default_value="/camera/camera", description="The driver's topic prefix."),
            DeclareLaunchArgument(
                "image", default_value=[LaunchConfiguration("camera"), "/color/image_raw"], description="The images."
            ),
            DeclareLaunchArgument(
                "depth",
                default_value=[LaunchConfiguration("camera"), "/aligned_depth_to_color/image_raw"],
                description="Depth, registered to the images and of their size: 16UC1 or 32FC1. "
                "A RealSense needs align_depth.enable:=true.",
            ),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(str(Path(__file__).with_name("camera.launch.py")))),
        ]
    )
