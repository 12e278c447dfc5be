"""What the camera looks at. The world's z is up, the floor is at z = -1.4, and cameras move near the origin."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..arrays import Floats
from . import texture
from .motions import PoseFunction, Sway, fixed, pose

FLOOR, CEILING = -1.4, 1.6
_WALL_DENSITY = texture.WALL_ROWS / (CEILING - FLOOR)
_FACE_LIGHT = (0.95, 0.8, 0.7, 0.88, 0.75, 1.05)
_HALF_ROOM = (3.2, 2.7)


@dataclass(frozen=True)
class Solid:
    """A box, or the ellipsoid inside it. A box that holds the camera is seen from within."""

    half_size: tuple[float, float, float]
    world_from_solid: PoseFunction
    faces: Floats
    """(6, 5) for -x, +x, -y, +y, -z, +z: the texel column and row at its centre, texels a metre, gain, added grey."""
    rounded: bool = False
    moves: bool = False


Scene: TypeAlias = tuple[Solid, ...]
"""Add scenes with +. The first solid encloses the others."""


def room(seed: int = 0, size: float = 1.0) -> Scene:
    """A furnished room of 6.4 by 5.4 m, free of obstacles within 1.3 m of its centre; or `size` times as wide."""
    rng = np.random.default_rng(seed)
    x, y, pieces = size * _HALF_ROOM[0], size * _HALF_ROOM[1], round(10 * size)
    solids = [_shell(x, y)]
    for step in range(pieces):
        azimuth = math.tau * (step + rng.uniform(0.2, 0.8)) / pieces
        place = (x - 0.65) * math.cos(azimuth), (y - 0.55) * math.sin(azimuth)
        solids.append(_pillar(place, rng) if step % 3 == 2 else _crate(place, rng))
    return tuple(solids)


def corridor(length: float, seed: int = 0) -> Scene:
    """A corridor along x, `length` m long. Its wallpaper repeats every 24 m, but what stands in it does not."""
    rng = np.random.default_rng(seed)
    solids = [_shell(length / 2 + 4, 2.2, centre_x=length / 2)]
    for step, x in enumerate(np.arange(-2.0, length + 3, 1.2)):
        place = x + rng.uniform(-0.4, 0.4), 1.7 * (-1) ** step
        solids.append(_pillar(place, rng) if rng.random() < 0.4 else _crate(place, rng))
    return tuple(solids)


def blank_wall(distance: float = 1.0) -> Scene:
    """A plain panel, 4 m wide and as high as the room, facing a camera that looks along x."""
    faces = np.tile((0.0, 0.0, 1.0, 0.0, 170.0), (6, 1))
    return (Solid((0.01, 2.0, 1.5), fixed(pose((distance + 0.01, 0, 0.1))), faces),)


def moving_objects(count: int = 3, speed: float = 0.5, seed: int = 0) -> Scene:
    """Boxes that drift and tumble about 1.7 m along x, at up to about `speed` m/s."""
    rng = np.random.default_rng(seed)

    def drifting(centre: Floats) -> PoseFunction:
        shift = Sway((0.15, 0.7, 0.25), speed / 0.7 / math.tau, rng)
        turn = Sway((0.3, 0.3, 0.3), speed / 4, rng)
        return lambda t: pose(centre + shift(t), *turn(t))

    centres = rng.uniform((1.5, -0.6, -0.4), (1.9, 0.6, 0.5), (count, 3))
    return tuple(Solid((0.12, 0.22, 0.22), drifting(centre), _clutter(rng, 300), moves=True) for centre in centres)


def head(distance: float = 0.6, turn: float = 0.7, seed: int = 0) -> Scene:
    """A head-sized ellipsoid with a nose, `distance` along x. It yaws by up to `turn` radians, nods and tilts."""
    rng = np.random.default_rng(seed)
    shift, angles = Sway((0.03, 0.04, 0.02), 0.15, rng), Sway((turn, turn / 3, turn / 5), 0.15, rng)
    head_from_nose = pose((-0.09, 0, -0.01))

    def world_from_head(t: float) -> Floats:
        return pose(shift(t) + np.array((distance, 0, 0)), *angles(t))

    return (
        Solid((0.1, 0.085, 0.12), world_from_head, _clutter(rng, 900), rounded=True, moves=True),
        Solid(
            (0.035, 0.018, 0.03), lambda t: world_from_head(t) @ head_from_nose, _clutter(rng, 900),
            rounded=True, moves=True,
        ),
    )  # fmt: skip


def _shell(half_x: float, half_y: float, centre_x: float = 0.0) -> Solid:
    """The walls take consecutive stretches of the wallpaper."""
    lengths = 2 * _WALL_DENSITY * np.array((half_y, half_y, half_x, half_x))
    columns = np.cumsum(lengths) - lengths / 2
    middle = (texture.WALL_ROWS + texture.HEIGHT) / 2
    walls = [
        (u, texture.WALL_ROWS / 2 - 0.5, _WALL_DENSITY, gain, 0)
        for u, gain in zip(columns, (0.9, 1, 0.85, 0.93), strict=True)
    ]
    floor = (texture.FLOOR_COLUMNS / 2, middle, _WALL_DENSITY, 1, 0)
    ceiling = (texture.FLOOR_COLUMNS / 2, middle, _WALL_DENSITY / 3, 0.45, 150)
    centre = pose((centre_x, 0, (FLOOR + CEILING) / 2))
    return Solid((half_x, half_y, (CEILING - FLOOR) / 2), fixed(centre), np.array([*walls, floor, ceiling]))


def _clutter(rng: np.random.Generator, density: float, contrast: float = 1.0) -> Floats:
    """Each face takes a patch of its own."""
    low = (texture.FLOOR_COLUMNS + 200, texture.WALL_ROWS + 400)
    centres = rng.uniform(low, (texture.WIDTH - 200, texture.HEIGHT - 400), (6, 2))
    light = np.array(_FACE_LIGHT)
    return np.column_stack([centres, np.full(6, density), light * contrast, light * (1 - contrast) * 190])


def _crate(place: tuple[float, float], rng: np.random.Generator) -> Solid:
    x, y, z = rng.uniform((0.2, 0.2, 0.3), (0.36, 0.36, 0.65))
    centre = pose((*place, FLOOR + z), yaw=rng.uniform(0, math.pi))
    return Solid((x, y, z), fixed(centre), _clutter(rng, rng.uniform(130, 260), rng.uniform(0.6, 0.9)))


def _pillar(place: tuple[float, float], rng: np.random.Generator) -> Solid:
    side = rng.uniform(0.09, 0.16)
    centre = pose((*place, (FLOOR + CEILING) / 2), yaw=rng.uniform(0, math.pi))
    return Solid((side, side, (CEILING - FLOOR) / 2), fixed(centre), _clutter(rng, 200, 0.2))
