"""The compression schemes of bags. Each gives what it can of data that is cut short."""

import bz2
import sys
from contextlib import suppress
from pathlib import Path

import lz4.frame

from .message import MAX_RECORD_BYTES

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_DECOMPRESSORS = {"zstd": zstd.ZstdDecompressor, "lz4": lz4.frame.LZ4FrameDecompressor, "bz2": bz2.BZ2Decompressor}


def decompress(data: bytes, scheme: str, size: int = MAX_RECORD_BYTES) -> bytes:
    """At most `size` bytes, and none if the data is damaged."""
    if scheme in ("", "none"):
        return data
    try:
        return _DECOMPRESSORS[scheme]().decompress(data, min(size, MAX_RECORD_BYTES))
    except (KeyError, OSError, RuntimeError, zstd.ZstdError):
        return b""


def unpack_file(packed: Path, unpacked: Path) -> None:
    """Undo the zstd compression of a whole file."""
    with zstd.open(packed) as source, unpacked.open("wb") as target, suppress(EOFError, zstd.ZstdError):
        while block := source.read1(2**20):
            target.write(block)
