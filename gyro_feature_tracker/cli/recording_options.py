"""The flags of every command that reads a recording."""

import dataclasses
import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from ..recordings.choices import Choices

_FILE = {"type": click.Path(path_type=Path), "metavar": "FILE"}
_FLAGS: dict[str, dict[str, Any]] = {
    "--calibration": {**_FILE, "help": "A calibration file, which overrides the recording's own."},
    "--imu": {**_FILE, "help": "IMU samples in a CSV or Gyroflow .gcsv file."},
    "--image-topic": {"metavar": "TOPIC", "help": "Of a bag with several cameras."},
    "--imu-topic": {"metavar": "TOPIC", "help": "Of a bag with several IMUs; none ignores the IMU."},
    "--depth-topic": {"metavar": "TOPIC", "help": "Of a bag with several depth topics; none ignores depth."},
    "--right-topic": {"metavar": "TOPIC", "help": "The second camera of a stereo pair; none ignores it."},
    "--wheel-topic": {"metavar": "TOPIC", "help": "Wheel odometry, as nav_msgs/Odometry; none ignores it."},
    "--gnss-topic": {"metavar": "TOPIC", "help": "GNSS fixes, as sensor_msgs/NavSatFix; none ignores them."},
    "--depth-scale": {
        "type": click.FloatRange(1, 1e6),
        "metavar": "COUNTS",
        "help": "Of 16-bit depth, in a metre.  [default: 5000 in a TUM folder, else 1000]",
    },
    "--start": {"type": click.FloatRange(0, 1e9), "default": 0.0, "metavar": "SECONDS", "help": "Skip the beginning."},
    "--duration": {"type": click.FloatRange(0, 1e9, min_open=True), "metavar": "SECONDS", "help": "Read only so much."},
    "--fps": {"type": click.FloatRange(0.01, 1e5), "metavar": "RATE", "help": "Frames a second of images or a video."},
}


def recording_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to a command, which receives them as `choices`, to pass on as `open_recording(path, **choices)`."""

    @functools.wraps(command)
    def with_choices(*args: Any, **kwargs: Any) -> None:
        choices = {field.name: kwargs.pop(field.name) for field in dataclasses.fields(Choices)}
        for name, value in choices.items():
            if isinstance(value, float) and math.isnan(value):
                raise InputError(f"--{name.replace('_', '-')} cannot be nan: give a number")
        command(*args, choices=choices, **kwargs)

    decorated: Callable[..., None] = with_choices
    for flag, attributes in reversed(_FLAGS.items()):
        decorated = click.option(flag, **attributes)(decorated)
    return decorated
