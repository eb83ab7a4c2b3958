"""Reads a configuration in a child process.

pydantic would be a quarter of the daemon's memory, and a hostile file could hold up its loop.
"""

import gc
import os
import pickle
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ledbld.config.cache import ConfigCache
from ledbld.config.errors import ConfigError

if TYPE_CHECKING:
    from ledbld.config.schema import Config

DEMO_PATH = Path(__file__).with_name("demo.toml")
PICKLE_FD = 3


def _write_result(path: Path, fd: int) -> None:
    # The light waits for this process, which is over in a moment.
    gc.disable()
    # pydantic would search every installed package for them.
    os.environ["PYDANTIC_DISABLE_PLUGINS"] = "__all__"
    from ledbld.config.toml_file import read_tables
    from ledbld.config.type_check import check_types

    result: Config | ConfigError
    try:
        result = check_types(path, read_tables(path))
    except ConfigError as error:
        result = error
    with suppress(BrokenPipeError), os.fdopen(fd, "wb") as pipe:
        pickle.dump(result, pipe)


class Reader:
    """A child process that reads the file.

    `fd` is readable once `result` will not wait for long.
    """

    def __init__(self, path: Path, cache: ConfigCache, *, first: bool) -> None:
        """Starts it. The `first` is forked, which is safe before any thread or device exists."""
        self._path = path
        self._cache = cache
        self.fd, theirs = os.pipe()
        try:
            self._pid = self._fork(theirs) if first else self._spawn(theirs)
        except OSError as error:
            os.close(self.fd)
            problem = f"no process could be started to read it: {error.strerror}; free some memory"
            raise ChildProcessError(f"{path}: {problem}") from error
        finally:
            os.close(theirs)

    def _fork(self, theirs: int) -> int:
        if pid := os.fork():
            return pid
        try:
            os.close(self.fd)
            _write_result(self._path, theirs)
        except Exception:
            sys.excepthook(*sys.exc_info())
        finally:
            os._exit(0)

    def _spawn(self, theirs: int) -> int:
        words = [sys.executable, "-P", "-m", __name__, os.fspath(self._path)]
        handover = [(os.POSIX_SPAWN_DUP2, theirs, PICKLE_FD)]
        return os.posix_spawn(sys.executable, words, os.environ, file_actions=handover)

    def result(self) -> "Config":
        """Raises ConfigError for a bad file, and ChildProcessError if the child has died."""
        with os.fdopen(self.fd, "rb") as pipe:
            try:
                result: Config | ConfigError = pickle.load(pipe)
            except (EOFError, pickle.UnpicklingError) as error:
                problem = "the process that read it has died; see the log, and try again"
                raise ChildProcessError(f"{self._path}: {problem}") from error
            finally:
                # Its own exit would take longer than the reading.
                os.kill(self._pid, signal.SIGKILL)
                os.waitpid(self._pid, 0)
        if isinstance(result, ConfigError):
            raise result
        self._cache.store(result)
        return result


def start_reading(path: Path, *cache_dirs: Path | None) -> "Callable[[], Config]":
    """Starts to read the file for a daemon's start. Returns what waits for the result."""
    cache = ConfigCache(path, *cache_dirs)
    if config := cache.load():
        return lambda: config
    return Reader(path, cache, first=True).result


if __name__ == "__main__":
    _write_result(Path(sys.argv[1]), PICKLE_FD)
