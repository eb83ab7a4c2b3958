"""Atomic file replacement."""

import os
from pathlib import Path


def replace_text(path: Path, text: str) -> None:
    """Replaces a file atomically: a power cut leaves either the old or the new contents."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_suffix(".new")
    with temporary.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    temporary.replace(path)
    directory = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)
