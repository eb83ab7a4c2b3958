"""Caches the type-checked configuration, so that a restart or a boot need not import pydantic."""

import os
import pickle
import zlib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ledbld import __version__
from ledbld.config.errors import MAX_FILE_KIB

if TYPE_CHECKING:
    from ledbld.config.schema import Config

NAME = "config.cache"
CHECKSUM_BYTES = 4


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(CHECKSUM_BYTES)


class ConfigCache:
    """The most recently checked configuration, stored as a pickle in each of `directories`.

    A cached copy is valid only for the same file contents and the same installation of ledbld.

    Create the cache before reading the configuration file, since it records the file's contents
    at that time.
    """

    def __init__(self, config_path: Path, *directories: Path | None) -> None:
        self._config_path = config_path
        self._paths = [directory / NAME for directory in directories if directory]
        self._key = self._current_key() if self._paths else b""

    def _current_key(self) -> bytes:
        """Returns the cache key, or b"" if the file is unreadable or special, such as a pipe."""
        with suppress(OSError):
            if self._config_path.is_file():
                # Some distributions install only the .pyc files.
                schema = Path(__file__).with_stem("schema").stat()
                with self._config_path.open("rb") as file:
                    text = file.read(MAX_FILE_KIB * 1024 + 1)
                stamp = __version__, schema.st_ino, schema.st_ctime_ns, schema.st_size, len(text)
                return f"{stamp}\n".encode() + text
        return b""

    def load(self) -> "Config | None":
        """Returns the cached configuration, or None if there is no valid copy."""
        for path in self._paths if self._key else ():
            # Any error is a cache miss, since the configuration file itself can still be read.
            with suppress(Exception), path.open("rb") as file:
                # A pickle can run code, so root must not load one that the service's user owns.
                is_ours = os.fstat(file.fileno()).st_uid == os.geteuid()
                if is_ours and file.read(len(self._key)) == self._key:
                    checksum, data = file.read(CHECKSUM_BYTES), file.read()
                    # Corruption from a power cut or worn flash must not change a value.
                    if data and checksum == _checksum(data):
                        config: Config = pickle.loads(data)
                        return config
        return None

    def store(self, config: "Config") -> None:
        """Writes a copy to each directory. Write errors are ignored."""
        # If the file has changed in the meantime, `config` could be from either version.
        if not self._key or self._key != self._current_key():
            return
        data = pickle.dumps(config)
        for path in self._paths:
            with suppress(OSError):
                path.unlink(missing_ok=True)
                fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
                with os.fdopen(fd, "wb") as file:
                    file.write(self._key + _checksum(data) + data)
