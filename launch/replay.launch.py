"""Plays a bag, or any other recording, through the five nodes, scores their odometry, and ends."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription, OpaqueFunction, Shutdown
from launch.conditions import evaluate_condition_expression
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.substitutions import ExecutableInPackage

from launch import LaunchDescription


def generate_launch_description():
    """camera.launch.py, and `gyro-track play`."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("recording", description="Anything that `gyro-track run` reads."),
            DeclareLaunchArgument("out", default_value="out/replay", description="Where odometry.txt goes."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time."),
            DeclareLaunchArgument("loop", default_value="false", description="Start again at the end."),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(str(Path(__file__).with_name("camera.launch.py")))),
            OpaqueFunction(function=_player),
        ]
    )


def _player(context):
    given = context.launch_configurations
    options = [f"--{name}={given[name]}" for name in ("out", "rate", "namespace", "calibration") if given[name]]
    for name, option in (("loop", "--loop"), ("use_sim_time", "--clock")):
        if given[name] and evaluate_condition_expression(context, [LaunchConfiguration(name)]):
            options.append(option)
    command = [ExecutableInPackage("gyro-track", "gyro_feature_tracker"), "play", "--wait=60", *options]
    return [ExecuteProcess(cmd=[*command, "--", given["recording"]], name="play", output="screen", on_exit=Shutdown())]
