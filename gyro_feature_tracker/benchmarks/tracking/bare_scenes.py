"""Scenes with straight edges and few corners or none, in which the prior and the edges have to earn their place."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...simulation.motions import PoseFunction, fixed, hand_held, pose
from ...simulation.scenes import CEILING, FLOOR, Scene, Solid

_TALL = 60.0  # m: neither end of a column is ever in view


def bare_corridor(length: float = 20.0, seed: int = 0) -> Scene:
    """Plain walls along x, with door frames from floor to ceiling and a rail on either side."""
    random, middle, half_height = np.random.default_rng(seed), (FLOOR + CEILING) / 2, (CEILING - FLOOR) / 2
    solids = [_plain((length / 2 + 4, 1.3, half_height), (length / 2, 0, middle), (150, 150, 175, 160, 90, 215))]
    for side in (-1.3, 1.3):
        solids.append(_plain((length / 2 + 4, 0.03, 0.06), (length / 2, side, -0.4), [random.uniform(60, 110)] * 6))
        for x in np.arange(-2.0, length + 3, 1.5):
            half_size, greys = (random.uniform(0.08, 0.4), 0.02, half_height), [random.uniform(40, 130)] * 6
            solids.append(_plain(half_size, (x + random.uniform(-0.3, 0.3), side, middle), greys))
    return tuple(solids)


def walk(seed: int = 0) -> PoseFunction:
    """Down the corridor at 0.7 m/s, with the camera in one hand."""
    sway = hand_held(0.25, 0.2, seed=seed)
    return lambda t: pose((0.7 * t, 0, 0)) @ sway(t)


def colonnade(radius: float = 5.0, seed: int = 0) -> Scene:
    """A ring of plain columns in a plain hall, so tall that there is nothing in view but vertical edges."""
    random, solids = np.random.default_rng(seed), [_plain((2 * radius, 2 * radius, _TALL), (0, 0, 0), [200] * 6)]
    for step in range(28):
        azimuth, distance = math.tau * (step + random.uniform(0.3, 0.7)) / 28, radius * random.uniform(0.8, 1.3)
        side, place = random.uniform(0.1, 0.2), (distance * math.cos(azimuth), distance * math.sin(azimuth), 0)
        solids.append(_plain((side, side, _TALL), place, [random.uniform(40, 150)] * 6))
    return tuple(solids)


def _plain(half_size: tuple[float, float, float], centre: tuple[float, float, float], greys: ArrayLike) -> Solid:
    faces = np.column_stack([np.tile((0.0, 0.0, 1.0, 0.0), (6, 1)), np.asarray(greys, float)])
    return Solid(half_size, fixed(pose(centre)), faces)
