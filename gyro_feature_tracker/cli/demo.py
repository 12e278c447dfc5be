"""`gyro-track demo`: a simulated camera and IMU through the five nodes, and how close they came to the truth."""

import io
import os
import statistics
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import click
import numpy as np
from matplotlib.figure import Figure
from rich.progress import track

from ..calibration.files import save_calibration
from ..config import Settings
from ..errors import InputError, Notices
from ..geometry.trajectory import Trajectory
from ..nodes.executables import NODES, has_ros
from ..nodes.playback.processes import NodeProcesses, parameter
from ..nodes.support.environment import private_domain
from ..pipeline import Pipeline
from ..recordings.recording import Recording
from ..results.drawing import draw_frame
from ..results.tables import Table
from ..results.trajectory_error import compare, compare_since_start, positioned
from ..sensors import SECOND_NS
from ..simulation import motions
from ..simulation.scenario import Imaging, Imu, Scenario, camera
from ..simulation.simulate import Simulation
from ..text.atomic import check_writable, write_bytes
from ..tracking.tracks import Tracks
from .options import console, print_table

Item = TypeVar("Item")
_BIAS, _TIME_OFFSET = (0.02, -0.03, 0.04), 0.015


@click.command()
@click.option("--out", type=click.Path(path_type=Path), default="out/demo", help="Where the picture and logs go.")
@click.option("--duration", type=click.IntRange(2, 60), default=10, help="Seconds to simulate.")
def command(out: Path, duration: int) -> None:
    """Play a simulated recording through the five nodes, and show the tracks, the path and its error.

    It plays in real time, or as fast as a slower machine can follow. The gyro has a bias and a time offset that the
    nodes are not told. Without ROS, the offline pipeline runs instead.
    """
    check_writable(out / "demo.png")
    out.mkdir(parents=True, exist_ok=True)
    imu = Imu(bias=_BIAS, time_offset=_TIME_OFFSET)
    scenario = Scenario(
        camera(640, 400), duration, 20.0, motions.hand_held(hertz=0.3), imu=imu, imaging=Imaging(noise=2.0)
    )
    simulation = Simulation(scenario)
    if has_ros():
        table, odometry, (stamp_ns, tracks) = _through_nodes(simulation, out)
    else:
        console.print("rclpy is not installed, so the offline pipeline runs in place of the nodes.")
        table, odometry, (stamp_ns, tracks) = _offline(simulation.recording())
    _save_picture(out / "demo.png", simulation, odometry, stamp_ns, tracks)
    print_table(table)
    console.print(f"The tracks, the path and the error against the truth are in {out / 'demo.png'}")
    if console.is_terminal and (sys.platform == "darwin" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY"}):
        click.launch(str(out / "demo.png"))


def _through_nodes(simulation: Simulation, out: Path) -> tuple[Table, Trajectory, tuple[int, Tracks]]:
    from ..nodes.playback.player import Listener
    from ..nodes.playback.replay import player_of, score

    recording = simulation.recording()
    save_calibration(out / "calibration.yaml", recording.calibration)
    # The IMU pauses with the camera whenever a slow machine falls behind.
    arguments = [*parameter("calibration", out / "calibration.yaml"), "-p", "gyro.max_wait:=1.5"]
    with private_domain(), NodeProcesses(out / "logs", arguments) as nodes:
        console.print(f"Starting {', '.join(NODES)}. Their first start compiles kernels, which takes a minute or two.")
        nodes.start(*NODES)
        readings = list(_progress(recording.readings(), "Rendering", None))
        with player_of(replace(recording, readings=lambda: iter(readings))) as player:
            listener = Listener(player)
            player.wait_for_nodes(600, nodes.check)
            for _ in _progress(player.play(readings), "Playing", recording.frame_count):
                nodes.check()
                listener.keep_up()
            listener.finish()
            latest = listener.latest_tracks()
            if latest is None or not listener.share("odom"):
                raise InputError(f"the nodes did not answer: see their logs in {out / 'logs'}")
            return score("Five nodes", listener, recording.truth), listener.odometry(), latest


def _offline(recording: Recording) -> tuple[Table, Trajectory, tuple[int, Tracks]]:
    pipeline = Pipeline(recording.calibration, Settings(), Notices())
    counts = []
    for result in _progress(pipeline.run(recording.readings()), "Tracking", recording.frame_count):
        counts.append(len(result.tracks))
    trajectory = pipeline.trajectory()
    assert recording.truth is not None
    errors = compare(trajectory, recording.truth)
    rows: list[list[str | float]] = [
        ["Median tracks in a frame", statistics.median(counts)],
        ["RMS rotation error (degrees)", errors.rotation_rms_deg],
    ]
    if errors.has_position:
        rows.append(["ATE (m)", errors.ate_m])
    return Table("The offline pipeline", ["Measure", "Value"], rows), trajectory, (result.frame.stamp_ns, result.tracks)


def _progress(items: Iterable[Item], label: str, total: int | None) -> Iterable[Item]:
    return track(items, label, total, console=console, transient=True)


def _save_picture(path: Path, simulation: Simulation, poses: Trajectory, stamp_ns: int, tracks: Tracks) -> None:
    truth = simulation.truth()
    index, errors = int(truth.stamps_ns.searchsorted(stamp_ns)), compare_since_start(poses, truth, positioned(poses))
    rotation, up = simulation.rotation(index - 1, index), simulation.frame_motion(index).up
    figure = Figure(figsize=(15, 4.2), layout="constrained")
    view, plan, plot = figure.subplots(1, 3, width_ratios=(3, 2, 2))
    view.imshow(draw_frame(simulation.camera, simulation.frame(index).image, tracks, rotation, up)[:, :, ::-1])
    view.set(title=f"{len(tracks)} tracks in the last frame", xticks=[], yticks=[])
    plan.plot(*truth.poses[:, :2, 3].T, color="#c4c4c4", linewidth=3.5, label="truth")
    if errors.has_position:
        known = poses.at(errors.stamps_ns[np.isfinite(errors.position_m)])
        fitted = errors.truth_from_estimate @ known.poses
        plan.plot(*fitted[:, :2, 3].T, label=f"estimate: ATE {1e3 * errors.ate_m:.0f} mm")
    plan.set(title="The path from above" if errors.has_position else "No position yet", xlabel="x (m)", ylabel="y (m)")
    plan.set_aspect("equal", "datalim")
    plan.legend()
    seconds = (errors.stamps_ns - truth.stamps_ns[0]) / SECOND_NS
    plot.plot(seconds, errors.rotation_deg, label=f"estimate: {errors.rotation_rms_deg:.2f}° RMS")
    plot.set(title="Rotation error against the truth", xlabel="seconds", ylabel="degrees", ylim=(0, None))
    plot.legend()
    figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
    write_bytes(path, picture.getvalue())
