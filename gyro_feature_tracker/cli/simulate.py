"""`gyro-track simulate`: a rendered room, as a bag with exact truth."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from ..recordings.bag_writer import write_bag
from ..sensors import Frame, Reading
from ..simulation import motions, scenes
from ..simulation.ground_robot import GroundRobot
from ..simulation.scenario import Imaging, Imu, Scenario, Stereo, Wheels, camera
from ..simulation.simulate import Simulation
from ..text.lines import printable
from .options import console, progress_bar

MAX_PIXELS = 4096 * 2160
_MOTIONS: dict[str, Callable[[int], motions.PoseFunction]] = {
    "hand-held": lambda seed: motions.hand_held(seed=seed),
    "rotation": lambda seed: motions.pure_rotation(seed=seed),
    "fast-turns": lambda seed: motions.fast_turns(seed=seed),
    "pan": lambda _: motions.pan(),
    "laps": lambda _: motions.laps(),
    "ground-robot": lambda seed: GroundRobot(seed=seed),
    "still": lambda _: motions.fixed(),
}


class _Number(click.FloatRange):
    """A range that also refuses NaN, which no comparison puts outside it."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail("give a number", param, ctx)
        return number


@click.command()
@click.option(
    "--out", default="out/simulated", type=click.Path(path_type=Path), metavar="BAG", help="A new folder or .mcap file."
)
@click.option(
    "--motion", default="hand-held", type=click.Choice(list(_MOTIONS)), help="fast-turns reaches 350 degrees a second."
)
@click.option("--duration", default=10.0, type=_Number(0.1, 36000), help="Seconds.")
@click.option("--size", default="640x480", metavar="WxH", help="Pixels.")
@click.option("--fps", default=20.0, type=_Number(1, 240), help="Frames a second.")
@click.option("--depth/--no-depth", default=True, help="Whether the bag has exact depth images.")
@click.option("--baseline", default=0.0, type=_Number(0, 2), help="Metres to a second camera; 0 for none.")
@click.option("--wheels", is_flag=True, help="Add wheel odometry that reads 3% too fast. It needs ground-robot.")
@click.option("--moving-objects", default=0, type=click.IntRange(0, 20), help="Boxes that drift through the view.")
@click.option("--noise", default=2.0, type=_Number(0, 255), help="Image noise, in grey levels.")
@click.option("--exposure", default=0.004, type=_Number(0, 0.2), help="Seconds of motion blur.")
@click.option("--brightness", default=1.0, type=_Number(0, 10), help="Below 1 is darker.")
@click.option("--imu-rate", default=Imu.rate, type=_Number(1, 10000), help="Samples a second.")
@click.option("--gyro-noise", default=Imu.gyro_noise, type=_Number(0, 1), help="rad/s/sqrt(Hz).")
@click.option("--gyro-bias", default=(0.01, -0.02, 0.03), type=_Number(-1, 1), nargs=3, metavar="X Y Z", help="rad/s.")
@click.option("--gyro-bias-walk", default=0.0, type=_Number(0, 1), help="rad/s/sqrt(s).")
@click.option("--accel-noise", default=Imu.accel_noise, type=_Number(0, 10), help="m/s^2/sqrt(Hz).")
@click.option("--accel-bias", default=(0.0, 0.0, 0.0), type=_Number(-10, 10), nargs=3, metavar="X Y Z", help="m/s^2.")
@click.option("--accel-bias-walk", default=0.0, type=_Number(0, 10), help="m/s^2/sqrt(s).")
@click.option("--time-offset", default=0.01, type=_Number(-10, 10), help="Latency: IMU time less camera time, seconds.")
@click.option("--seed", default=0, type=click.IntRange(min=0), help="Of the room, the motion and the noise.")
def command(out: Path, **options: Any) -> None:
    """Render a textured room, and write a ROS 2 bag with images, depth, an IMU and the exact poses.

    The bag gives the lens and the mounting. It does not give the IMU's biases or time offset, which are left for `run`,
    `calibrate` and the nodes to find.
    """
    simulation = Simulation(_scenario(options))
    with progress_bar() as progress:
        task = progress.add_task("Rendering", total=simulation.frame_count)

        def readings() -> Iterator[Reading]:
            for reading in simulation.readings():
                progress.advance(task, isinstance(reading, Frame))
                yield reading

        write_bag(out, replace(simulation.recording(), readings=readings))
    bias = ", ".join(f"{value:g}" for value in options["gyro_bias"])
    console.print(printable(f"Wrote {simulation.frame_count} frames to {out}"), soft_wrap=True)
    console.print(f"True gyro bias: ({bias}) rad/s. True time offset: {options['time_offset']:g} s")


def _scenario(options: dict[str, Any]) -> Scenario:
    seed, baseline = options["seed"], options["baseline"]
    motion, wheels = _MOTIONS[options["motion"]](seed), None
    if options["wheels"]:
        if not isinstance(motion, GroundRobot):
            raise InputError("only a ground robot has wheels: add --motion ground-robot")
        wheels = Wheels(motion.base_from_camera, speed_scale=1.03, turn_scale=1.03)
    return Scenario(
        camera(*_size(options["size"])),
        options["duration"],
        options["fps"],
        motion,
        scenes.room(seed) + scenes.moving_objects(options["moving_objects"], seed=seed),
        _imu(options),
        Imaging(options["exposure"], options["brightness"], noise=options["noise"]),
        options["depth"],
        seed,
        Stereo(motions.pose((baseline, 0, 0))) if baseline else None,
        wheels,
    )


def _imu(options: dict[str, Any]) -> Imu:
    return Imu(
        options["imu_rate"],
        options["gyro_noise"],
        options["accel_noise"],
        bias=options["gyro_bias"],
        bias_drift=options["gyro_bias_walk"],
        time_offset=options["time_offset"],
        accel_bias=options["accel_bias"],
        accel_bias_drift=options["accel_bias_walk"],
    )


def _size(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d{1,5})\s*[x\N{MULTIPLICATION SIGN}]\s*(\d{1,5})\s*", text.lower())
    if not found or int(found[1]) * int(found[2]) > MAX_PIXELS:
        raise InputError(f"--size cannot be {text!r:.60}: give one such as 640x480, of at most {MAX_PIXELS} pixels")
    return int(found[1]), int(found[2])
