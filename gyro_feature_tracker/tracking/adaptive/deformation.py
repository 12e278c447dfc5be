"""The affine part of a match.

With r the residual and g the template's gradient at (u, v) from the patch's centre, it minimizes

    precision * sum of (r + g . (d + a u + b v))^2  +  d^T prior d  +  (|a|^2 + |b|^2) / sigma^2

over a further shift d and the deformation [a b]. Left out, a deformation is taken for a shift wherever the texture is
off the centre, and the same way in every frame. That is what makes a plain KLT drift.
"""

from ...arrays import Floats32
from ..kernels.lanes import Row, filled, inner_kernel, lane_numbers, load, total
from ..kernels.matrices import Matrix, added, applied, full, inverted, product, transposed
from ..kernels.patches import CENTRE, Box
from ..kernels.symmetric import IDENTITY, Symmetric, Vector, inverse, moved, plus, stretched
from .matching import GRADIENT_X, GRADIENT_Y, RESIDUAL, Match


@inner_kernel
def fit_deformation(found: Match, box: Box, precision: float, sigma: float, work: Floats32) -> tuple[Matrix, Vector]:
    """One Gauss-Newton step from the latest match, whose rows are still in `work`. Returns [a b] and d."""
    xx = xy = yy = xx_v = xy_v = yy_v = xx_vv = xy_vv = yy_vv = xr = yr = xr_v = yr_v = filled(0)
    u, v = lane_numbers() - CENTRE, filled(box[2] - CENTRE)
    for row in range(box[2], box[3]):
        gx, gy = load(work, GRADIENT_X + row, 0), load(work, GRADIENT_Y + row, 0)
        r, vx, vy = load(work, RESIDUAL + row, 0) + found.step[0] * gx + found.step[1] * gy, v * gx, v * gy
        xx, xy, yy, xr, yr = xx + gx * gx, xy + gx * gy, yy + gy * gy, xr + gx * r, yr + gy * r
        xx_v, xy_v, yy_v, xr_v, yr_v = xx_v + vx * gx, xy_v + vx * gy, yy_v + vy * gy, xr_v + vx * r, yr_v + vy * r
        xx_vv, xy_vv, yy_vv, v = xx_vv + vx * vx, xy_vv + vx * vy, yy_vv + vy * vy, v + 1.0
    one, stiffness = filled(1), 1 / (precision * sigma * sigma)
    # The blocks of the normal equations, from which d is eliminated first, and then a.
    dd = full(inverse(plus(_sums(xx, xy, yy, one), 1 / precision, found.prior)))
    da, db = full(_sums(xx, xy, yy, u)), full(_sums(xx_v, xy_v, yy_v, one))
    d_by_a, d_by_b = product(dd, da), product(dd, db)
    aa = inverted(added(full(plus(_sums(xx, xy, yy, u * u), stiffness, IDENTITY)), -1.0, product(da, d_by_a)))
    ab = added(full(_sums(xx_v, xy_v, yy_v, u)), -1.0, product(da, d_by_b))
    bb = added(full(plus(_sums(xx_vv, xy_vv, yy_vv, one), stiffness, IDENTITY)), -1.0, product(db, d_by_b))
    pull_a, pull_b, b_by_a = (-total(xr * u), -total(yr * u)), (-total(xr_v), -total(yr_v)), product(transposed(ab), aa)
    b = applied(inverted(added(bb, -1.0, product(b_by_a, ab))), moved(pull_b, -1.0, applied(b_by_a, pull_a)))
    a = applied(aa, moved(pull_a, -1.0, applied(ab, b)))
    return (a[0], b[0], a[1], b[1]), stretched(-1.0, moved(applied(d_by_a, a), 1.0, applied(d_by_b, b)))


@inner_kernel
def _sums(xx: Row, xy: Row, yy: Row, weights: Row) -> Symmetric:
    return total(xx * weights), total(xy * weights), total(yy * weights)
