"""points.ply: the landmarks, for MeshLab, CloudCompare and Open3D."""

from ..arrays import Floats


def ply_bytes(points: Floats) -> bytes:
    """(n, 3) points as a binary PLY file. They are 32-bit, which every reader takes."""
    properties = "".join(f"property float {axis}\n" for axis in "xyz")
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n{properties}end_header\n"
    return header.encode() + points.astype("<f4").tobytes()
