"""The affine part of a match.

With r the residual and g the template's gradient at (u, v) from the patch's centre, it minimizes

    precision * sum of (r + g . (d + a u + b v))^2  +  d^T prior d  +  (|a|^2 + |b|^2) / sigma^2

over a further shift d and the deformation [a b]. Left out, a deformation is taken for a shift wherever the texture is
off the centre, and the same way in every frame. That is what makes a plain KLT drift.
"""

from ...arrays import Floats32
from ...compiled import fast_inner_kernel
from ..kernels.checkerboard import LINES, rows_of_line
from ..kernels.lanes import Row, filled, get_row, lane_numbers, totals
from ..kernels.matrices import Matrix, added, applied, full, inverted, product, transposed
from ..kernels.patches import CENTRE
from ..kernels.symmetric import IDENTITY, Vector, inverse, moved, plus, stretched
from .matching import GRADIENT_X, GRADIENT_Y, RESIDUAL, Match


@fast_inner_kernel
def fit_deformation(found: Match, precision: float, sigma: float, work: Floats32) -> tuple[Matrix, Vector]:
    """One Gauss-Newton step from the latest match, whose rows are still in `work`. Returns [a b] and d."""
    x, y, r, u = GRADIENT_X, GRADIENT_Y, RESIDUAL, lane_numbers() - CENTRE
    xx, xx_u, xx_v, xx_uu, xx_uv, xx_vv = _moments(work, x, x)
    xy, xy_u, xy_v, xy_uu, xy_uv, xy_vv = _moments(work, x, y)
    yy, yy_u, yy_v, yy_uu, yy_uv, yy_vv = _moments(work, y, y)
    (xr, xr_v, _), (yr, yr_v, _) = _column_moments(work, x, r), _column_moments(work, y, r)
    xr_u, yr_u, xr_down, yr_down = totals((xr * u, yr * u, xr_v, yr_v))
    softness = 1 / (2 * precision)  # since each pixel stands for two
    stiffness = softness / (sigma * sigma)
    # The blocks of the normal equations, from which d is eliminated first, and then a.
    dd, da, db = (
        full(inverse(plus((xx, xy, yy), softness, found.prior))),
        full((xx_u, xy_u, yy_u)),
        full((xx_v, xy_v, yy_v)),
    )
    d_by_a, d_by_b = product(dd, da), product(dd, db)
    aa = inverted(added(full(plus((xx_uu, xy_uu, yy_uu), stiffness, IDENTITY)), -1.0, product(da, d_by_a)))
    ab = added(full((xx_uv, xy_uv, yy_uv)), -1.0, product(da, d_by_b))
    bb = added(full(plus((xx_vv, xy_vv, yy_vv), stiffness, IDENTITY)), -1.0, product(db, d_by_b))
    pull_a = moved((-xr_u, -yr_u), -1.0, applied(da, found.step))
    pull_b, b_by_a = moved((-xr_down, -yr_down), -1.0, applied(db, found.step)), product(transposed(ab), aa)
    b = applied(inverted(added(bb, -1.0, product(b_by_a, ab))), moved(pull_b, -1.0, applied(b_by_a, pull_a)))
    a = applied(aa, moved(pull_a, -1.0, applied(ab, b)))
    return (a[0], b[0], a[1], b[1]), stretched(-1.0, moved(applied(d_by_a, a), 1.0, applied(d_by_b, b)))


@fast_inner_kernel
def _moments(work: Floats32, first: int, second: int) -> tuple[float, ...]:
    """The sums of the product of two patches, times 1, u, v, u^2, u v and v^2."""
    (plain, by_v, by_vv), u = _column_moments(work, first, second), lane_numbers() - CENTRE
    sums: tuple[float, ...] = totals((plain, plain * u, by_v, plain * (u * u), by_v * u, by_vv))
    return sums


@fast_inner_kernel
def _column_moments(work: Floats32, first: int, second: int) -> tuple[Row, Row, Row]:
    """The same for each column, times 1, v and v^2."""
    plain = by_v = by_vv = filled(0)
    for k in range(LINES):
        term, v = get_row(work, first + k) * get_row(work, second + k), 2 * k - CENTRE
        plain, by_v, by_vv = plain + term, by_v + v * term, by_vv + v * v * term
    lower = rows_of_line(0)  # 1 where a pixel is in its line's second row
    return plain, by_v + lower * plain, by_vv + lower * (2.0 * by_v + plain)
