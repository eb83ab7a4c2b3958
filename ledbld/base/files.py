"""Atomic file replacement."""

import os
from contextlib import suppress
from pathlib import Path


class DirectorySyncError(OSError):
    """The file has been replaced, but a power cut may still bring back the old contents."""


def replace_text(path: Path, text: str) -> None:
    """Replaces a file atomically: a power cut leaves either the old or the new contents.

    If `path` is a symbolic link, the link is replaced, and its target is left alone.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.new")
    if temporary.is_symlink():
        temporary.unlink()
    try:
        with temporary.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError:
        # Free the space but keep the empty file, so that retries do not write to the directory.
        with suppress(OSError):
            os.truncate(temporary, 0)
        raise
    try:
        _sync_directory(path.parent)
    except OSError as error:
        raise DirectorySyncError(error.errno, error.strerror, str(path.parent)) from error


def _sync_directory(path: Path) -> None:
    directory = os.open(path, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)
