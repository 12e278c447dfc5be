"""Picking features on the tracker's own pyramid: corners that stand clear of the noise, and edges if those run out."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Image
from ..kernels.pyramid import SCALE, Pyramid, level_of, to_image, to_level
from ..selection.corners import BORDER, corner_strengths, edge_strengths, spread, strongest
from .memory import CORNER, WEAK

WEAK_SHARE = 0.5
"""Of the features wanted: edges and faint corners fill up to this."""
_CORNER_OVER_NOISE = 20.0  # times the variance of the noise's gradient, in the weaker direction
_WEAK_OVER_NOISE = 10.0  # in the stronger one
_AREA_A_CORNER = 100  # pixels of a level; it has few corners to offer beyond that
_MIN_SIDE = 40  # of a level that is worth searching


class Demand(NamedTuple):
    """The arguments of `spread`, and whether edges will do."""

    held: Floats
    total: int
    shape: tuple[int, ...]
    allowed: Image | None
    edges: bool


def pick_features(
    pyramid: Pyramid, noise: Floats, demand: Demand, is_fixed_at: Callable[[Floats], Bools | None]
) -> Iterator[tuple[int, Floats]]:
    """Yield kinds of feature, best first, each with its new points in the image. `noise` has a row for each level.

    Features on the robot itself never leave the view, so they would come to fill every place. They get no more of them.
    """
    held, wanted, shape, allowed, edges = demand
    _, width, height = pyramid.layouts[1]
    first = int(min(width, height) >= _MIN_SIDE)
    searches = [(CORNER, first, wanted), (WEAK, first, round(WEAK_SHARE * wanted) if edges else 0)]
    if first and wanted * _AREA_A_CORNER > width * height:
        searches.insert(1, (CORNER, 0, wanted))
    for kind, level, total in searches:
        if len(held) < total:
            image = np.ascontiguousarray(level_of(pyramid.atlas, pyramid.layouts[level]))
            strengths = corner_strengths(image) if kind == CORNER else edge_strengths(image)
            floor = (_CORNER_OVER_NOISE if kind == CORNER else _WEAK_OVER_NOISE) * noise[level, 1]
            candidates = to_image(strongest(strengths, round(BORDER * SCALE / 2**level) + 1, floor), level)
            if (fixed := is_fixed_at(to_level(candidates))) is not None:
                candidates = candidates[~fixed]
            points = spread(candidates, held, total, shape, allowed)
            held = np.concatenate([held, points])
            yield kind, points
