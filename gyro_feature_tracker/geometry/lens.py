"""Lens models as kernels.

A lens is the array (model, fx, fy, cx, cy, limit, d0 ... d7), where the d are `Camera.distortion`. Every model takes a
point (x, y, z) to s (x, y) on a plane, distorts that, and applies the focal lengths and the centre. With r = |(x, y)|:

    model          d                        s                                           distortion
    RATIONAL       k1 k2 p1 p2 k3 k4 k5 k6  1 / z                                       OpenCV's
    EQUIDISTANT    k1 k2 k3 k4              atan2(r, z) / r                             OpenCV's fisheye
    FOV            w                        atan2(2 tan(w / 2) r, z) / (w r)
    OMNI           k1 k2 p1 p2 xi           1 / m, with m = z + xi |(x, y, z)|          OpenCV's
    DOUBLE_SPHERE  xi alpha                 1 / (alpha sqrt(r^2 + m^2) + (1 - alpha) m)
    EUCM           alpha beta               1 / (alpha sqrt(beta r^2 + z^2) + (1 - alpha) z)

`limit` is the radius on the plane past which the distortion folds back on itself and means nothing.
"""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import inline_kernel, kernel

RATIONAL, EQUIDISTANT, FOV, OMNI, DOUBLE_SPHERE, EUCM = 0.0, 1.0, 2.0, 3.0, 4.0, 5.0


@inline_kernel
def _unified_parameters(lens: Floats) -> tuple[float, float, float]:
    """The (xi, alpha, beta) of the one formula of which OMNI, DOUBLE_SPHERE and EUCM are cases."""
    if lens[0] == OMNI:
        return lens[10], 0.0, 1.0
    return (lens[6], lens[7], 1.0) if lens[0] == DOUBLE_SPHERE else (0.0, lens[6], lens[7])


@inline_kernel
def _fov_parameters(lens: Floats) -> tuple[float, float]:
    """FOV's w, kept off its removable singularity at zero, and 2 tan(w / 2)."""
    w = math.copysign(max(abs(lens[6]), 1e-5), lens[6])
    return w, 2 * math.tan(w / 2)


@inline_kernel
def _scale(lens: Floats, r2: float, z: float) -> tuple[float, float, float, float, float]:
    """s, and its derivatives by r^2 / 2, z, d0 and d1. s is NaN where the model has turned back toward its centre."""
    if lens[0] == RATIONAL:
        s = 1 / z
        return s, 0.0, -s * s, 0.0, 0.0
    if lens[0] == EQUIDISTANT:
        r2 = max(r2, 1e-24)
        r, by_z = math.sqrt(r2), -1 / (r2 + z * z)
        s = math.atan2(r, z) / r
        return s, -(z * by_z + s) / r2, by_z, 0.0, 0.0
    if lens[0] == FOV:
        r2, (w, t) = max(r2, 1e-24), _fov_parameters(lens)
        r, by_z = math.sqrt(r2), -t / (w * (t * t * r2 + z * z))
        s = math.atan2(t * r, z) / (w * r)
        return s, -(z * by_z + s) / r2, by_z, -z * by_z * (1 / t + t / 4) - s / w, 0.0
    xi, alpha, beta = _unified_parameters(lens)
    norm = math.sqrt(r2 + z * z)
    m = z + xi * norm
    root = math.sqrt(beta * r2 + m * m)
    s = 1 / (alpha * root + (1 - alpha) * m)
    by_m, by_root = -s * s * (alpha * m / root + 1 - alpha), -s * s * alpha / root
    by_r2, by_z, by_alpha = by_m * xi / norm + by_root * beta, by_m * (1 + xi * z / norm), s * s * (m - root)
    if not by_z < 0:
        s = math.nan
    if lens[0] == OMNI:
        return s, by_r2, by_z, 0.0, 0.0
    if lens[0] == DOUBLE_SPHERE:
        return s, by_r2, by_z, by_m * norm, by_alpha
    return s, by_r2, by_z, by_alpha, by_root * r2 / 2


@inline_kernel
def _lift(lens: Floats, x: float, y: float) -> tuple[float, float, float]:
    """The unit bearing that lands at (x, y) on the plane; NaN where none does."""
    r2 = x * x + y * y
    if lens[0] == RATIONAL:
        scale = 1 / math.sqrt(1 + r2)
        return x * scale, y * scale, scale
    r = math.sqrt(r2)
    if lens[0] == EQUIDISTANT:
        scale = math.sin(r) / r if r > 0 else 1.0
        return x * scale, y * scale, math.cos(r)
    if lens[0] == FOV:
        w, t = _fov_parameters(lens)
        scale, z = (math.sin(r * w) / r if r > 0 else w) / t, math.cos(r * w)
        norm = math.sqrt(scale * scale * r2 + z * z)
        return x * scale / norm, y * scale / norm, z / norm
    xi, alpha, beta = _unified_parameters(lens)
    m = (1 - beta * alpha * alpha * r2) / (alpha * np.sqrt(1 - (2 * alpha - 1) * beta * r2) + 1 - alpha)
    scale = (m * xi + np.sqrt(m * m + (1 - xi * xi) * r2)) / (m * m + r2)
    return x * scale, y * scale, m * scale - xi


@inline_kernel
def _radial(lens: Floats, r2: float) -> tuple[float, float, float]:
    """The factor by which the distortion scales a radius, its derivative by r^2, and 1 / its denominator."""
    k1, k2 = lens[6], lens[7]
    if lens[0] == RATIONAL:
        k3, k4, k5, k6 = lens[10], lens[11], lens[12], lens[13]
        inverse = 1 / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
        factor = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) * inverse
        slope = (k1 + r2 * (2 * k2 + r2 * 3 * k3) - factor * (k4 + r2 * (2 * k5 + r2 * 3 * k6))) * inverse
        return factor, slope, inverse
    if lens[0] == EQUIDISTANT:
        k3, k4 = lens[8], lens[9]
        return 1 + r2 * (k1 + r2 * (k2 + r2 * (k3 + r2 * k4))), k1 + r2 * (2 * k2 + r2 * (3 * k3 + r2 * 4 * k4)), 1.0
    if lens[0] == OMNI:
        return 1 + r2 * (k1 + r2 * k2), k1 + r2 * 2 * k2, 1.0
    return 1.0, 0.0, 1.0


@inline_kernel
def _is_tangential(lens: Floats) -> bool:
    return bool((lens[0] == RATIONAL) | (lens[0] == OMNI))


@inline_kernel
def _distort(lens: Floats, x: float, y: float) -> tuple[float, float, float, float, float]:
    """The distorted (x, y), and the entries xx, xy and yy of its symmetric Jacobian."""
    r2 = x * x + y * y
    factor, slope, _ = _radial(lens, r2)
    p1, p2 = (lens[8], lens[9]) if _is_tangential(lens) else (0.0, 0.0)
    return (
        x * factor + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
        y * factor + 2 * p2 * x * y + p1 * (r2 + 2 * y * y),
        factor + 2 * slope * x * x + 2 * p1 * y + 6 * p2 * x,
        2 * (slope * x * y + p1 * x + p2 * y),
        factor + 2 * slope * y * y + 2 * p2 * x + 6 * p1 * y,
    )


@kernel
def fold_radius(lens: Floats) -> float:
    """The first radius at which the distorted radius stops growing."""
    end = math.pi if lens[0] == EQUIDISTANT else 20.0
    if lens[0] == FOV:
        end = min(end, math.pi / abs(_fov_parameters(lens)[0]))
    radius, step = 0.0, end / 256
    while step > end / 8000 and radius + step / 2 < end:
        factor, slope, _ = _radial(lens, (radius + step) ** 2)
        if factor > 0 and factor + 2 * slope * (radius + step) ** 2 > 0:
            radius += step
        else:
            step /= 2
    return end if step > end / 8000 else radius


@kernel
def focal_length(lens: Floats) -> float:
    """Pixels a radian at the centre. For FOV, OMNI and DOUBLE_SPHERE that is not the mean of fx and fy."""
    return float((lens[1] + lens[2]) / 2 * (_scale(lens, 0.0, 1.0)[0] if lens[0] >= FOV else 1.0))


@kernel
def project_point(lens: Floats, x: float, y: float, z: float) -> tuple[float, float]:
    """The pixel of a point in the camera frame; NaN where the lens cannot see it."""
    scale = _scale(lens, x * x + y * y, z)[0]
    x, y = x * scale, y * scale
    if not (scale > 0 and x * x + y * y <= lens[5] ** 2):
        return math.nan, math.nan
    x, y, _, _, _ = _distort(lens, x, y)
    return lens[1] * x + lens[3], lens[2] * y + lens[4]


@inline_kernel
def project_with_jacobians(lens: Floats, x: float, y: float, z: float, jacobians: Floats) -> tuple[float, float]:
    """`project_point`, which also fills the (2, 11) `jacobians` by x, y, z, fx, fy, cx, cy, d0, d1, d2, d3.

    Where the pixel is NaN, `jacobians` is left as it was.
    """
    s, by_r2, by_z, by_d0, by_d1 = _scale(lens, x * x + y * y, z)
    a, b = x * s, y * s
    r2 = a * a + b * b
    if not (s > 0 and r2 <= lens[5] ** 2):
        return math.nan, math.nan
    at_a, at_b, aa, ab, bb = _distort(lens, a, b)
    inverse = _radial(lens, r2)[2]
    fx, fy = lens[1], lens[2]
    u_by_s, v_by_s = fx * (aa * x + ab * y), fy * (ab * x + bb * y)
    jacobians[0, 0], jacobians[1, 0] = fx * aa * s + u_by_s * by_r2 * x, fy * ab * s + v_by_s * by_r2 * x
    jacobians[0, 1], jacobians[1, 1] = fx * ab * s + u_by_s * by_r2 * y, fy * bb * s + v_by_s * by_r2 * y
    jacobians[0, 2], jacobians[1, 2] = u_by_s * by_z, v_by_s * by_z
    jacobians[0, 3], jacobians[0, 4], jacobians[0, 5], jacobians[0, 6] = at_a, 0.0, 1.0, 0.0
    jacobians[1, 3], jacobians[1, 4], jacobians[1, 5], jacobians[1, 6] = 0.0, at_b, 0.0, 1.0
    u_by_k1, v_by_k1 = fx * a * r2 * inverse, fy * b * r2 * inverse
    if _is_tangential(lens):
        by_u = u_by_k1, u_by_k1 * r2, fx * 2 * a * b, fx * (r2 + 2 * a * a)
        by_v = v_by_k1, v_by_k1 * r2, fy * (r2 + 2 * b * b), fy * 2 * a * b
    elif lens[0] == EQUIDISTANT:
        by_u = u_by_k1, u_by_k1 * r2, u_by_k1 * r2 * r2, u_by_k1 * r2 * r2 * r2
        by_v = v_by_k1, v_by_k1 * r2, v_by_k1 * r2 * r2, v_by_k1 * r2 * r2 * r2
    else:
        by_u, by_v = (u_by_s * by_d0, u_by_s * by_d1, 0.0, 0.0), (v_by_s * by_d0, v_by_s * by_d1, 0.0, 0.0)
    jacobians[0, 7], jacobians[0, 8], jacobians[0, 9], jacobians[0, 10] = by_u
    jacobians[1, 7], jacobians[1, 8], jacobians[1, 9], jacobians[1, 10] = by_v
    return fx * at_a + lens[3], fy * at_b + lens[4]


@kernel
def unproject_pixel(lens: Floats, u: float, v: float) -> tuple[float, float, float]:
    """The unit bearing of a pixel, by Newton's method; NaN where no direction projects to it."""
    target_x, target_y = (u - lens[3]) / lens[1], (v - lens[4]) / lens[2]
    x, y = target_x, target_y
    for _ in range(20):
        radius = math.sqrt(x * x + y * y)
        if radius > lens[5]:
            x, y = x * 0.95 * lens[5] / radius, y * 0.95 * lens[5] / radius
        at_x, at_y, xx, xy, yy = _distort(lens, x, y)
        dx, dy = target_x - at_x, target_y - at_y
        inverse = 1 / (xx * yy - xy * xy)
        x, y = x + (yy * dx - xy * dy) * inverse, y + (xx * dy - xy * dx) * inverse
        if (dx * dx + dy * dy) * inverse * inverse < 1e-11:  # what this step leaves is of the order of its square
            return _lift(lens, x, y)
    return math.nan, math.nan, math.nan


@kernel
def project(lens: Floats, points: Floats) -> Floats:
    """(n, 3) points to (n, 2) pixels."""
    pixels = np.empty((len(points), 2))
    for i in range(len(points)):
        pixels[i, 0], pixels[i, 1] = project_point(lens, points[i, 0], points[i, 1], points[i, 2])
    return pixels


@kernel
def unproject(lens: Floats, pixels: Floats) -> Floats:
    """(n, 2) pixels to (n, 3) unit bearings."""
    bearings = np.empty((len(pixels), 3))
    for i in range(len(pixels)):
        bearings[i, 0], bearings[i, 1], bearings[i, 2] = unproject_pixel(lens, pixels[i, 0], pixels[i, 1])
    return bearings
