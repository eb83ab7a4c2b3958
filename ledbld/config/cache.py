"""Keeps the checked configuration in RAM, so that a restart does not have to import pydantic."""

import os
import pickle
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ledbld import __version__
from ledbld.config.errors import MAX_FILE_KIB

if TYPE_CHECKING:
    from ledbld.config.schema import Config


class ConfigCache:
    """The last configuration that was checked, for a quick restart.

    It serves only the same bytes of the file, and only the same installation of ledbld.

    Make it before the file is read, since it notes what the file holds at that time.
    """

    def __init__(self, config_path: Path, runtime_dir: Path | None) -> None:
        self._config_path = config_path
        self._path = runtime_dir / "config.cache" if runtime_dir else None
        self._key = self._present_key() if runtime_dir else b""

    def _present_key(self) -> bytes:
        """Returns what identifies the file and the installation. It is empty for a pipe."""
        with suppress(OSError):
            if self._config_path.is_file():
                schema = Path(__file__).with_name("schema.py").stat()
                with self._config_path.open("rb") as file:
                    text = file.read(MAX_FILE_KIB * 1024 + 1)
                stamp = f"{__version__} {schema.st_ino} {schema.st_ctime_ns} {len(text)}\n"
                return stamp.encode() + text
        return b""

    def load(self) -> "Config | None":
        if not (self._path and self._key):
            return None
        with suppress(OSError, EOFError, pickle.UnpicklingError), self._path.open("rb") as file:
            # A pickle can run code, so root must not take one from the service's user.
            own = os.fstat(file.fileno()).st_uid == os.geteuid()
            if own and file.read(len(self._key)) == self._key:
                config: Config = pickle.load(file)
                return config
        return None

    def store(self, config: "Config") -> None:
        # If the file has changed meanwhile, nobody knows which of its texts was read.
        if self._path and self._key and self._key == self._present_key():
            with suppress(OSError):
                self._path.unlink(missing_ok=True)
                fd = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
                with os.fdopen(fd, "wb") as file:
                    file.write(self._key + pickle.dumps(config))
