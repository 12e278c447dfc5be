"""General 2x2 matrices as the tuples of their rows' entries, for kernels."""

from ...compiled import fast_inner_kernel
from .symmetric import Symmetric, Vector

Matrix = tuple[float, float, float, float]
UNIT = 1.0, 0.0, 0.0, 1.0


@fast_inner_kernel
def full(m: Symmetric) -> Matrix:
    """A symmetric matrix as a general one."""
    return m[0], m[1], m[1], m[2]


@fast_inner_kernel
def product(a: Matrix, b: Matrix) -> Matrix:
    """A B."""
    return a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


@fast_inner_kernel
def added(a: Matrix, weight: float, b: Matrix) -> Matrix:
    """A + weight B."""
    return a[0] + weight * b[0], a[1] + weight * b[1], a[2] + weight * b[2], a[3] + weight * b[3]


@fast_inner_kernel
def inverted(m: Matrix) -> Matrix:
    """M^-1."""
    scale = 1 / (m[0] * m[3] - m[1] * m[2])
    return scale * m[3], -scale * m[1], -scale * m[2], scale * m[0]


@fast_inner_kernel
def transposed(m: Matrix) -> Matrix:
    """M^T."""
    return m[0], m[2], m[1], m[3]


@fast_inner_kernel
def applied(m: Matrix, v: Vector) -> Vector:
    """M v."""
    return m[0] * v[0] + m[1] * v[1], m[2] * v[0] + m[3] * v[1]


@fast_inner_kernel
def congruent(m: Matrix, s: Symmetric) -> Symmetric:
    """M S M^T."""
    xx, xy, _, yy = product(product(m, full(s)), transposed(m))
    return xx, xy, yy
