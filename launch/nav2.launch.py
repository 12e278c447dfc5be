"""The nodes as Nav2's localizer, beside a base that owns `odom`. It also takes the arguments of camera.launch.py.

The base publishes the topic odom and the transform from odom to base_link, and these nodes map to odom, in place of
AMCL. Start Nav2's navigation_launch.py beside this, and a map_server if its global costmap has a static layer.
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

from launch import LaunchDescription


def generate_launch_description():
    """camera.launch.py, with the base's odometry as its wheels."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("wheels", default_value="odom", description="The base's odometry."),
            DeclareLaunchArgument("odom", default_value="visual_odom", description="Where ours goes."),
            DeclareLaunchArgument("publish_odom_tf", default_value="false", description="The base publishes it."),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(str(Path(__file__).with_name("camera.launch.py")))),
        ]
    )
