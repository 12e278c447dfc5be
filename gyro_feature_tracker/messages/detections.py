"""The points that another detector sends, as any sensor_msgs/PointCloud2."""

from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError

_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), 1))


def read_detections(cloud: Any) -> Floats:
    """The (n, 2) points of a cloud, from its fields u and v, or else x and y."""
    fields = {field.name: field for field in cloud.fields}
    chosen: list[Any] = [fields.get(name) for name in ("uv" if "u" in fields else "xy")]
    order = ">" if cloud.is_bigendian else "<"
    shape, strides = (cloud.height, cloud.width), (cloud.row_step, cloud.point_step)
    if not all(shape):
        return np.zeros((0, 2))
    try:
        u, v = (
            np.ndarray(shape, order + _FIELD_TYPES[each.datatype], cloud.data, each.offset, strides) for each in chosen
        )
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError("detections must be a PointCloud2 with the pixel fields u and v: check its layout") from None
    points = np.column_stack((u.ravel(), v.ravel())).astype(np.float64)
    return points[np.isfinite(points).all(axis=1)]
