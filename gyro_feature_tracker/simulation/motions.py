"""How the camera moves. A motion is any smooth function from seconds to `world_from_camera`, defined from -1 s on."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats

PoseFunction: TypeAlias = Callable[[float], Floats]

_BODY_FROM_CAMERA = np.array(((0.0, 0, 1, 0), (-1, 0, 0, 0), (0, -1, 0, 0), (0, 0, 0, 1)))
_ORIGIN = (0.0, 0.0, 0.0)


def pose(position: ArrayLike = _ORIGIN, yaw: float = 0.0, pitch: float = 0.0, roll: float = 0.0) -> Floats:
    """The 4x4 pose of a body with x forward and z up: yawed to the left, then pitched up, then rolled to the right."""
    cy, sy, cp, sp, cr, sr = (function(angle) for angle in (yaw, -pitch, roll) for function in (math.cos, math.sin))
    x, y, z = np.asarray(position, float)
    return np.array(
        (
            (cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr, x),
            (sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr, y),
            (-sp, cp * sr, cp * cr, z),
            (0.0, 0.0, 0.0, 1.0),
        )
    )


def look(position: ArrayLike = _ORIGIN, yaw: float = 0.0, pitch: float = 0.0, roll: float = 0.0) -> Floats:
    """`world_from_camera` of a camera on that body. With no angles it is level and looks along x."""
    return pose(position, yaw, pitch, roll) @ _BODY_FROM_CAMERA


class Sway:
    """A smooth wander on three axes that never repeats. It starts at zero and stays within `amplitudes`."""

    def __init__(self, amplitudes: ArrayLike, hertz: float, rng: np.random.Generator) -> None:
        signs = rng.choice((-1.0, 1.0), (3, 3))
        self._amplitudes = np.asarray(amplitudes, float)[:, None] * (0.7, 0.24, 0.06) * signs
        self._rates = math.tau * hertz * rng.uniform(0.75, 1.25, (3, 3)) * (1.0, 2.3, 5.1)

    def __call__(self, t: float) -> Floats:
        """The three values at `t` seconds."""
        return (self._amplitudes * np.sin(self._rates * t)).sum(axis=1)


def fixed(world_from_body: Floats | None = None) -> PoseFunction:
    """No motion; by default, a level camera at the origin."""
    held = look() if world_from_body is None else world_from_body
    return lambda _: held


def hand_held(turn: float = 0.5, travel: float = 0.4, hertz: float = 0.2, seed: int = 0) -> PoseFunction:
    """A wander of up to `turn` radians and `travel` metres about the origin, on all six axes."""
    rng = np.random.default_rng(seed)
    shift = Sway(travel * np.array((1, 1, 0.5)), hertz, rng)
    angles = Sway(turn * np.array((1, 0.45, 0.35)), hertz, rng)
    return lambda t: look(shift(t), *angles(t))


def pure_rotation(turn: float = 0.5, hertz: float = 0.2, seed: int = 0) -> PoseFunction:
    """A wander about all three axes, with no translation."""
    return hand_held(turn, 0.0, hertz, seed)


def pan(rate: float = 0.5, pitch: float = 0.0, roll: float = 0.0, radius: float = 0.0) -> PoseFunction:
    """A steady turn to the left about gravity, in rad/s, with the camera `radius` metres out from the axis."""
    return lambda t: look((radius * math.cos(rate * t), radius * math.sin(rate * t), 0), rate * t, pitch, roll)


def fast_turns(peak_rate: float = math.radians(350), travel: float = 0.15, seed: int = 0) -> PoseFunction:
    """Swings from side to side about once a second, which reach `peak_rate` rad/s of yaw."""
    rng = np.random.default_rng(seed)
    shift, tilt = Sway(np.full(3, travel), 0.3, rng), Sway((0, 0.15, 0.15), 0.4, rng)
    return lambda t: look(shift(t), peak_rate / 6 * (1 - math.cos(6 * t)), *tilt(t)[1:])


def laps(period: float = 12.0, radius: float = 0.7) -> PoseFunction:
    """Circles of the room, looking outward. No lap follows quite the line of the one before."""
    rng = np.random.default_rng(0)
    shift, angles = Sway((0.05, 0.05, 0.08), 1.7 / period, rng), Sway((0.05, 0.1, 0.06), 2.3 / period, rng)

    def world_from_camera(t: float) -> Floats:
        azimuth = math.tau * t / period
        yaw, pitch, roll = angles(t)
        position = shift(t) + radius * np.array((math.cos(azimuth), math.sin(azimuth), 0))
        return look(position, azimuth + yaw, pitch - 0.15, roll)

    return world_from_camera


def patrol(speed: float = 0.7, seed: int = 0) -> PoseFunction:
    """A walk along x that faces the left wall of `scenes.corridor`, and so never sees a place twice."""
    rng = np.random.default_rng(seed)
    shift, angles = Sway((0.05, 0.15, 0.05), 0.25, rng), Sway((0.2, 0.1, 0.06), 0.2, rng)
    return lambda t: look(shift(t) + np.array((speed * t, -0.3, 0)), *(angles(t) + np.array((1.25, -0.1, 0))))
