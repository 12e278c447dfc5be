"""Writing a file so that a reader sees the old one or the new one, and never a part."""

import os
import secrets
from pathlib import Path


def write_text(path: Path, text: str) -> None:
    """Replace `path` with `text`, in UTF-8. A failure leaves what was there."""
    write_bytes(path, text.encode("utf-8", "backslashreplace"))


def write_bytes(path: Path, content: bytes) -> None:
    """The same for any content."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)
