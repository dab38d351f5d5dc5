"""Writing a file whole or not at all."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from bayes_maint.errors import BayesMaintError


def require_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a place where no file can go, before the work that would fill it."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise BayesMaintError(f"{path}: is a folder or a device. Give the name of a file.")
    if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        raise BayesMaintError(f"{path}: its folder is missing or read-only. Choose another.")
    return target


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write beside a file and then take its place, so that a failure leaves the old one whole."""
    target = require_writable(path)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise BayesMaintError(
            f"{path}: cannot be written ({error.strerror}), and is as it was. Free some space, or "
            "choose another place."
        ) from None
    finally:
        draft.unlink(missing_ok=True)
