"""Keeps the checked configuration, so that a restart or a boot does not have to import pydantic."""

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
    """The last configuration that was checked, with a copy in each of the directories.

    It serves only the same bytes of the file, and only the same installation of ledbld.

    Make it before the file is read, since it notes what the file holds at that time.
    """

    def __init__(self, config_path: Path, *directories: Path | None) -> None:
        self._config_path = config_path
        self._paths = [directory / NAME for directory in directories if directory]
        self._key = self._present_key() if self._paths else b""

    def _present_key(self) -> bytes:
        """Returns what identifies the file and the installation. It is empty for a pipe."""
        with suppress(OSError):
            if self._config_path.is_file():
                schema = Path(__file__).with_name("schema.py").stat()
                with self._config_path.open("rb") as file:
                    text = file.read(MAX_FILE_KIB * 1024 + 1)
                stamp = __version__, schema.st_ino, schema.st_ctime_ns, schema.st_size, len(text)
                return f"{stamp}\n".encode() + text
        return b""

    def load(self) -> "Config | None":
        for path in self._paths if self._key else ():
            # Whatever is wrong with a copy, the file itself can still be read.
            with suppress(Exception), path.open("rb") as file:
                # A pickle can run code, so root must not take one from the service's user.
                own = os.fstat(file.fileno()).st_uid == os.geteuid()
                if own and file.read(len(self._key)) == self._key:
                    checksum, data = file.read(CHECKSUM_BYTES), file.read()
                    # A power cut or a worn flash must not change a value.
                    if data and checksum == _checksum(data):
                        config: Config = pickle.loads(data)
                        return config
        return None

    def store(self, config: "Config") -> None:
        # If the file has changed meanwhile, nobody knows which of its texts was read.
        if not self._key or self._key != self._present_key():
            return
        data = pickle.dumps(config)
        for path in self._paths:
            with suppress(OSError):
                path.unlink(missing_ok=True)
                fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
                with os.fdopen(fd, "wb") as file:
                    file.write(self._key + _checksum(data) + data)
