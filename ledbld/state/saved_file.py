"""The base class of the JSON files in the state directory, which survive a reboot."""

import errno
import json
import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

from ledbld.base.clock import SECOND, Backoff, Clock, Timer
from ledbld.base.files import DirectorySyncError, replace_text

log = logging.getLogger(__name__)

VERSION = 1
MAX_FILE_BYTES = 4 << 20
EXIT_WAIT_S = 5


class Entry(Protocol):
    """One panel's data in a file."""

    @classmethod
    def parse(cls, stored: Any) -> Self:
        """Converts a JSON value to an entry. Raises ValueError if it is invalid."""

    def stored(self) -> dict[str, Any]:
        """Returns the entry as a JSON value."""


EntryT = TypeVar("EntryT", bound=Entry)


class LaterReleaseError(Exception):
    """The file has a format that only a later release can read."""


class Writer(Protocol):
    """Runs jobs in order, outside the main loop, because a flash device can stall for seconds."""

    def submit(self, job: Callable[[], Any], done: Callable[[Any], None]) -> None: ...
    def close(self, wait_s: float) -> None: ...


class SavedFile(ABC, Generic[EntryT]):
    """A JSON file with an entry for each panel.

    `entries` also keeps the entries of panels that are no longer configured.

    The file system may be mounted late, or the file may be unreadable for a while. `on_late_entry`
    is then called for each entry once it has been read. A file that has not been read is never
    overwritten.

    A failed write is retried at growing intervals until one succeeds.
    """

    NAME: ClassVar[str]
    LABEL: ClassVar[str]
    """What the file contains, for log messages."""
    ENTRY: type[EntryT]

    def __init__(self, directory: Path, clock: Clock, writer: Writer) -> None:
        self.entries: dict[str, EntryT] = {}
        self.on_late_entry: Callable[[str, EntryT], None] = lambda name, entry: None
        self.clock = clock
        self._path = directory / self.NAME
        self._writer = writer
        self._timer = Timer(clock, self._save)
        self._read_retry = Timer(clock, self.reload_if_changed)
        self._read_delays = Backoff(1 * SECOND, 600 * SECOND)
        # A retry completes a write that `wait_ns` has already allowed, so it does not wait again.
        self._write_retry = Timer(clock, self._start_write)
        self._write_delays = Backoff(1 * SECOND, 60 * SECOND)
        self.recorded: set[str] = set()
        """The panels whose entries are newer than any file."""
        self._on_disk: dict[str, EntryT] = {}
        self._known_directories: set[tuple[int, int]] = set()
        self._unread_cause: str | None = None
        """Why the file in the present directory has not been read, and must not be overwritten."""
        self._failing = self._closed = False
        self._load()
        try:
            directory.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            self._report_failure(error.strerror)
        else:
            if os.statvfs(directory).f_flag & os.ST_RDONLY:
                self._report_failure(os.strerror(errno.EROFS))

    @abstractmethod
    def wait_ns(self) -> float:
        """Returns the time until the pending changes may be written."""

    @property
    def unsaved(self) -> bool:
        return self._timer.pending

    def record(self, panel_name: str, entry: EntryT) -> None:
        """Replaces a panel's entry, and schedules a write."""
        self.entries[panel_name] = entry
        self.recorded.add(panel_name)
        self._schedule_save()

    def reload_if_changed(self) -> None:
        """Reads the file if a mount has replaced its directory, or if it was unreadable."""
        if not self._closed and self._load() and self.recorded:
            self._schedule_save()

    def close(self) -> None:
        """Writes the file for the last time. It is not read again either."""
        self.submit()
        self._closed = True
        self._read_retry.cancel()
        self._write_retry.cancel()
        self._timer.cancel()
        self._writer.close(EXIT_WAIT_S)

    def submit(self) -> None:
        """Passes the entries to the writer now, unless the file must not be overwritten."""
        self._start_write()

    def _start_write(self) -> None:
        if self._closed:
            return
        self._load()
        if self.recorded and not self._unread_cause:
            if directory := self._directory_id():
                self._known_directories.add(directory)
            self._writer.submit(partial(self._write, dict(self.entries)), self._on_write_done)

    def _on_write_done(self, written: bool | Exception) -> None:
        if written is True:
            self._write_retry.cancel()
            self._write_delays.reset()
        elif not self._write_retry.pending:
            self._write_retry.start(self._write_delays.next_ns())

    def _schedule_save(self) -> None:
        if not self._timer.pending:
            self._timer.start(self.wait_ns())

    def _save(self) -> None:
        if (wait_ns := self.wait_ns()) > 0:
            self._timer.start(wait_ns)
        else:
            self.submit()

    def _directory_id(self) -> tuple[int, int] | None:
        """Returns the directory's device and inode, which change when it is mounted over."""
        with suppress(OSError):
            status = self._path.parent.stat()
            return status.st_dev, status.st_ino
        return None

    def _load(self) -> bool:
        """Reads the file, unless it has already been read or written in this directory.

        Returns True if the file may be written, and may lack the recorded entries.
        """
        if not (directory := self._directory_id()):
            return False
        previous_cause, self._unread_cause = self._unread_cause, None
        if directory in self._known_directories:
            return previous_cause is not None
        self._on_disk = {}
        try:
            found = self._read()
        except FileNotFoundError:
            return True
        except (OSError, LaterReleaseError) as error:
            if isinstance(error, OSError):
                cause = f"cannot be read: {error.strerror}"
                fix = "check the disk and the permissions"
                self._read_retry.start(self._read_delays.next_ns())
            else:
                cause, fix = "is from a later release", "upgrade ledbld, or remove the file"
            if cause != previous_cause:
                self._warn(cause, fix)
            self._unread_cause = cause
            return False
        self._known_directories.add(directory)
        self._on_disk = found
        self.entries |= {name: found[name] for name in found.keys() - self.recorded}
        for name, entry in found.items():
            self.on_late_entry(name, entry)
        return True

    def _read(self) -> dict[str, EntryT]:
        """Returns the file's entries. A corrupt file is renamed, and counts as empty."""
        with self._path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES)
        try:
            match json.loads(data):
                case {"version": int(version)} if version > VERSION:
                    raise LaterReleaseError
                case {"version": 1, "panels": dict(panels)}:
                    return {name: self.ENTRY.parse(entry) for name, entry in panels.items()}
            raise ValueError("it has no version or no panels")
        except (ValueError, RecursionError) as error:
            aside = self._path.with_suffix(".corrupt")
            with suppress(OSError):
                self._path.replace(aside)
            self._warn(f"is corrupt: {error}", f"it is renamed to {aside.name}")
        return {}

    def _warn(self, cause: str, fix: str) -> None:
        log.warning("%s %s; %s. Starting without the saved %s.", self._path, cause, fix, self.LABEL)

    def _write(self, entries: dict[str, EntryT]) -> bool:
        """Writes the file, on the writer's thread. Returns whether it now holds `entries`."""
        if entries == self._on_disk:
            return True
        panels = {name: entry.stored() for name, entry in entries.items()}
        try:
            replace_text(self._path, json.dumps({"version": VERSION, "panels": panels}) + "\n")
        except DirectorySyncError as error:
            # The data has reached the flash, so retries would exceed the limit on writes.
            self._report_failure(error.strerror)
        except OSError as error:
            self._report_failure(error.strerror)
            return False
        else:
            self._failing = False
        self._on_disk = entries
        return True

    def _report_failure(self, cause: str | None) -> None:
        if not self._failing:
            fix = "Free space or make the directory writable."
            log.warning("The %s is not saved: %s: %s. %s", self.LABEL, self._path, cause, fix)
        self._failing = True
