"""Writing a file whole or not at all."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from bayes_maint.errors import BayesMaintError


def require_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a place where no file can go, before the work that would fill it."""
    try:
        target = Path(path).expanduser().resolve()
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            target.stat()
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise BayesMaintError(
            f"{path}: cannot be written ({cause}). Choose another name."
        ) from None
    names_folder = os.fspath(path).endswith(("/", os.sep))
    if names_folder or (target.exists() and not target.is_file()):
        raise BayesMaintError(f"{path}: is a folder or a device. Give the name of a file.")
    if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        raise BayesMaintError(f"{path}: its folder is missing or read-only. Choose another.")
    return target


def require_distinct(
    outputs: Iterable[str | os.PathLike[str]], inputs: Iterable[str | os.PathLike[str]]
) -> None:
    """Refuse outputs that cannot be written, or would replace an input or each other."""
    taken = {_identity(Path(name).expanduser()) for name in inputs} - {None}
    for name in outputs:
        target = require_writable(name)
        if (identity := _identity(target) or target) in taken:
            raise BayesMaintError(f"{name}: is named twice, and would be written over. Rename it.")
        taken.add(identity)


def _identity(path: Path) -> object:
    """Tell one file under two names, as where case does not matter; None if there is none."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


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
