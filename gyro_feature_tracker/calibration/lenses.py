"""Lens models by the names that files give them, and in Kalibr's spelling both ways."""

import re
from collections.abc import Iterable, Sequence

from ..errors import InputError
from ..geometry.camera import COEFFICIENTS, Camera
from .fields import Fields

_NAMES = {
    "pinhole": "(pinhole)?(radtan8?|radialtangential|plumbbob|brownconrady|rationalpolynomial|none|)",
    "fisheye": "(pinhole|opencv)?(equi(distant)?|fisheye)|(kannalabrandt|kb)[48]?",
    "fov": "(pinhole)?fov",
    "omni": "(omni|mei)(radtan|none)?",
    "ds": "(ds|doublesphere)(none)?",
    "eucm": "(eucm|extendedunified)(none)?",
}
_LEADING = {"omni": ("xi",), "ds": ("xi", "alpha"), "eucm": ("alpha", "beta")}
"""What Kalibr puts in `intrinsics` before the focal lengths. These end `Camera.distortion`."""
_RANGES = {"xi": (-1, 20), "alpha": (-1, 1), "beta": (0, 100), "w": (-3, 3)}
"""Wider than any lens needs, and narrower than a focal length in the wrong place."""


def model_named(name: str) -> str | None:
    """The `Camera.model` that goes by this name in some project."""
    name = re.sub(r"[\s_-]", "", name.lower())
    return next((model for model, names in _NAMES.items() if re.fullmatch(names, name)), None)


def unsupported(name: str) -> InputError:
    """The refusal of a lens model."""
    return InputError(
        f"the lens model {name!r:.60} is not supported: calibrate the camera as a pinhole with radial-tangential, "
        "rational, equidistant or fov distortion, or as omni, ds or eucm"
    )


def make_camera(model: str, size: Sequence[int], k: Iterable[float], coefficients: Iterable[float]) -> Camera:
    """A camera from a file's (fx, fy, cx, cy) and its coefficients in the order of `Camera.distortion`."""
    values = tuple(map(float, coefficients))
    for name, value in zip(COEFFICIENTS[model], values, strict=False):
        if name in _RANGES and not _RANGES[name][0] < value <= _RANGES[name][1]:
            raise InputError(f"no {model} lens has a {name} of {value:g}: check the lens's numbers and their order")
    fx, fy, cx, cy = map(float, k)
    return Camera(model, int(size[0]), int(size[1]), fx, fy, cx, cy, values)


def distorted_pinhole(name: str, size: Sequence[int], k: Iterable[float], distortion: Sequence[float]) -> Camera:
    """The camera of a file that names only a distortion model, whose coefficients may be too few or end in zeros."""
    model = model_named(name)
    if model in _LEADING or (model is None and any(distortion)):
        raise unsupported(name)
    model = model or "pinhole"
    most = len(COEFFICIENTS[model])
    if any(distortion[most:]):
        raise unsupported(f"{name} with {len(distortion)} coefficients")
    given = list(distortion[:most])
    count = 1 if model == "fov" else min(count for count in (0, 4, 5, 8) if count >= len(given))
    return make_camera(model, size, k, given + [0.0] * (count - len(given)))


def read_distortion(fields: Fields, key: str | None, name: str) -> list[float]:
    """The coefficients under `key`, if there is one, of the distortion model of this name."""
    # Four coefficients with decimal commas would read as eight, so only the rational model may have so many.
    counts = (8, 12, 14, 5, 4) if "rational" in name.lower() else (1, 4, 5) if model_named(name) == "fov" else (4, 5, 0)
    return fields.numbers(key, counts).tolist() if key else []


def read_kalibr_camera(fields: Fields) -> Camera:
    """The lens of one camera of a camchain."""
    projection, distortion = fields.text("camera_model", "pinhole"), fields.text("distortion_model", "")
    if (model := model_named(projection)) is None:
        raise unsupported(projection)
    if model in ("fisheye", "fov"):
        distortion = projection
    key = fields.first("distortion_coeffs", "distortion_coefficients")
    if key is None and distortion.lower() not in ("", "none"):
        raise InputError(f"the distortion model is {distortion:.40}, but distortion_coeffs is missing: add it")
    leading = len(_LEADING.get(model, ()))
    size, intrinsics = fields.whole("resolution", 2), fields.numbers("intrinsics", (leading + 4,)).tolist()
    coefficients = read_distortion(fields, key, distortion)
    if not leading:
        return distorted_pinhole(distortion, size, intrinsics, coefficients)
    radtan = len(COEFFICIENTS[model]) - leading
    if model_named(distortion) not in ("pinhole", model) or any(coefficients[radtan:]):
        raise unsupported(f"{projection} with the distortion {distortion}, {len(coefficients)} coefficients")
    return make_camera(model, size, intrinsics[leading:], [*coefficients, 0, 0, 0, 0][:radtan] + intrinsics[:leading])


def kalibr_fields(camera: Camera) -> dict[str, object]:
    """The inverse of `read_kalibr_camera`."""
    values = [float(value) for value in camera.distortion]
    split = len(values) - len(_LEADING.get(camera.model, ()))
    coefficients, leading = values[:split], values[split:]
    # Kalibr takes exactly four coefficients. More are written only where leaving them out would change the lens.
    if camera.model in ("pinhole", "fisheye") and not any(coefficients[4:]):
        coefficients = [*coefficients, 0.0, 0.0, 0.0, 0.0][:4]
    by_count = {0: "none", 1: "fov", 8: "rational_polynomial"}.get(len(coefficients), "radtan")
    return {
        "camera_model": camera.model if leading else "pinhole",
        "resolution": [int(camera.width), int(camera.height)],
        "intrinsics": leading + [float(value) for value in (camera.fx, camera.fy, camera.cx, camera.cy)],
        "distortion_model": "equidistant" if camera.model == "fisheye" else by_count,
        "distortion_coeffs": coefficients,
    }
