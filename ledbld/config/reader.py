"""Reads and type-checks the configuration file in a child process.

In the daemon itself, pydantic would account for a quarter of the memory, and a malicious file
could block the event loop.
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
    """Runs in the child. Writes the pickled Config or ConfigError to `fd`."""
    # This process is short-lived, and the backlight cannot turn on until it has finished.
    gc.disable()
    # pydantic would search every installed package for plugins.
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
    """A child process that reads the configuration file.

    Once `fd` is readable, `result` blocks only briefly.
    """

    def __init__(self, path: Path, cache: ConfigCache, *, fork: bool) -> None:
        """Starts the child process.

        With `fork`, the child is forked instead of spawned as a new interpreter. That is safe
        only before any thread is started or any device is opened.
        """
        self._path = path
        self._cache = cache
        self.fd, write_fd = os.pipe()
        try:
            self._pid = self._fork(write_fd) if fork else self._spawn(write_fd)
        except OSError as error:
            os.close(self.fd)
            problem = f"cannot start a process to read it: {error.strerror}; free some memory"
            raise ChildProcessError(f"{path}: {problem}") from error
        finally:
            os.close(write_fd)

    def _fork(self, write_fd: int) -> int:
        if pid := os.fork():
            return pid
        try:
            os.close(self.fd)
            _write_result(self._path, write_fd)
        except Exception:
            sys.excepthook(*sys.exc_info())
        finally:
            os._exit(0)

    def _spawn(self, write_fd: int) -> int:
        argv = [sys.executable, "-P", "-m", __name__, os.fspath(self._path)]
        actions = [(os.POSIX_SPAWN_DUP2, write_fd, PICKLE_FD)]
        return os.posix_spawn(sys.executable, argv, os.environ, file_actions=actions)

    def result(self) -> "Config":
        """Waits for the child, and caches and returns the configuration.

        Raises ConfigError for an invalid file, and ChildProcessError if the child has died.
        """
        with os.fdopen(self.fd, "rb") as pipe:
            try:
                result: Config | ConfigError = pickle.load(pipe)
            except (EOFError, pickle.UnpicklingError) as error:
                problem = "the process that read it has died; see the log, and try again"
                raise ChildProcessError(f"{self._path}: {problem}") from error
            finally:
                # A normal interpreter exit would take longer than reading the file did.
                os.kill(self._pid, signal.SIGKILL)
                os.waitpid(self._pid, 0)
        if isinstance(result, ConfigError):
            raise result
        self._cache.store(result)
        return result


def start_reading(path: Path, *cache_dirs: Path | None) -> "Callable[[], Config]":
    """Starts loading the configuration at daemon startup, from the cache if possible.

    Returns a function that waits for the result.
    """
    cache = ConfigCache(path, *cache_dirs)
    if config := cache.load():
        return lambda: config
    return Reader(path, cache, fork=True).result


if __name__ == "__main__":
    _write_result(Path(sys.argv[1]), PICKLE_FD)
