"""`gyro-track play`: a recording, published as a camera and an IMU would publish it."""

import itertools
import math
import os
from pathlib import Path
from typing import Any

import click
from rich.progress import track

from ..errors import InputError
from ..nodes.executables import require_ros
from ..nodes.support.environment import large_image_profile
from ..recordings.open import open_recording
from ..recordings.tum import write_trajectory
from ..text.atomic import check_writable
from .options import console, print_table
from .recording_options import recording_options


@click.command()
@click.argument("path", metavar="RECORDING", type=click.Path(path_type=Path))
@click.option("--rate", type=click.FloatRange(0.001, 1000), default=1.0, help="Times real time.")
@click.option("--loop", is_flag=True, help="Start again at the end, until Ctrl-C.")
@click.option("--clock", is_flag=True, help="Publish the stamps on /clock, for use_sim_time.")
@click.option("--namespace", default="", help="The nodes' namespace.")
@click.option("--wait", type=click.FloatRange(0, 1e6), default=5.0, help="Seconds to wait for the nodes to start.")
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="Save the nodes' odometry.txt, and score it."
)
@recording_options
def command(
    *, path: Path, rate: float, loop: bool, clock: bool, namespace: str, wait: float, out: Path | None,
    choices: dict[str, Any],
) -> None:  # fmt: skip
    """Publish a recording to the ROS 2 nodes.

    The recording's lens goes out on camera_info and its mounting on /tf_static, so the nodes need no calibration file.
    """
    if math.isnan(rate + wait):
        raise InputError("--rate and --wait cannot be nan: give numbers")
    if out:
        check_writable(out / "odometry.txt")
    recording = open_recording(path, **choices)
    require_ros()
    from ..nodes.playback.player import Listener
    from ..nodes.playback.replay import player_of, score

    if out:
        out.mkdir(parents=True, exist_ok=True)
    os.environ.update(large_image_profile())
    with player_of(recording, namespace=namespace, clock=clock) as player:
        listener = out and Listener(player)
        if missing := player.wait_for_nodes(wait):
            console.print(f"warning: playing without {', '.join(sorted(missing))}, which did not start in time")
        for _ in itertools.count() if loop else range(1):
            frames = player.play(recording.readings(), rate)
            for _ in track(frames, "Playing", recording.frame_count, console=console, transient=True):
                pass
            if out and listener:
                listener.finish()
                if not listener.share("odom"):
                    raise InputError("no odom came back: start the nodes, in this namespace and ROS_DOMAIN_ID")
                write_trajectory(out / "odometry.txt", listener.odometry())
                print_table(score(recording.name, listener, recording.truth))
                listener.clear()
        player.wait(0.5)  # for the last messages to leave
        console.print(f"Played {len(player.sent_at)} frames.")
    for line in recording.notices.lines():
        console.print(f"warning: {line}")
