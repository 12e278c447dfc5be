"""earth.csv: the camera's place on Earth at each frame."""

from ..arrays import Floats, Ints


def earth_text(stamps_ns: Ints, rows: Floats) -> str:
    """Of rows of latitude, longitude, altitude and heading. Nine decimals of a degree are 0.1 mm."""
    lines = (
        f"{stamp_ns},{latitude:.9f},{longitude:.9f},{altitude:.4f},{round(heading, 3) % 360:.3f}\n"
        for stamp_ns, (latitude, longitude, altitude, heading) in zip(stamps_ns.tolist(), rows.tolist(), strict=True)
    )
    return "stamp_ns,latitude,longitude,altitude,heading\n" + "".join(lines)
