"""The file that carries the user's choices to the next boot."""

import json
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from ledbld.base.clock import SECOND, Clock, Timer
from ledbld.state.choice import Choice

log = logging.getLogger(__name__)

VERSION = 1
MAX_FILE_BYTES = 1 << 20
QUIET_NS = 1 * SECOND
# Changes that never pause are still saved this often.
LONGEST_WAIT_NS = 60 * SECOND
EXIT_WAIT_S = 5


class Writer(Protocol):
    """Runs jobs in order, off the main loop: a flash device can stall for seconds."""

    def submit(self, job: Callable[[], Any], done: Callable[[Any], None]) -> None: ...
    def close(self, wait_s: float) -> None: ...


class SavedState:
    """`choices` keeps the panels that are not configured today as well."""

    def __init__(self, directory: Path, clock: Clock, writer: Writer) -> None:
        self._path = directory / "state.json"
        self._clock = clock
        self._writer = writer
        self._timer = Timer(clock, self._save)
        self._changed_ns = self._waiting_since_ns = 0
        self._from_later_release = self._failing = False
        self.choices = self._load()
        self._on_disk = dict(self.choices)

    def record(self, panel_name: str, choice: Choice) -> None:
        self.choices[panel_name] = choice
        self._changed_ns = self._clock.now_ns()
        if not self._timer.pending:
            self._waiting_since_ns = self._changed_ns
            self._timer.start(QUIET_NS)

    def close(self) -> None:
        self._timer.cancel()
        self._submit()
        self._writer.close(EXIT_WAIT_S)

    def _load(self) -> dict[str, Choice]:
        try:
            with self._path.open("rb") as file:
                stored = json.loads(file.read(MAX_FILE_BYTES))
            match stored:
                case {"version": int(version)} if version > VERSION:
                    self._from_later_release = True
                    self._warn("is from a later release", "upgrade ledbld, or remove the file")
                    return {}
                case {"version": 1, "panels": dict(panels)}:
                    return {name: Choice.parse(entry) for name, entry in panels.items()}
            raise ValueError("it has no version or no panels")
        except FileNotFoundError:
            pass
        except OSError as error:
            self._warn(f"cannot be read: {error.strerror}", "check the disk and the permissions")
        except (ValueError, RecursionError) as error:
            aside = self._path.with_suffix(".corrupt")
            with suppress(OSError):
                self._path.replace(aside)
            self._warn(f"is corrupt: {error}", f"it is set aside as {aside.name}")
        return {}

    def _warn(self, cause: str, fix: str) -> None:
        log.warning("%s %s; %s. Starting at the default level.", self._path, cause, fix)

    def _save(self) -> None:
        due_ns = min(self._changed_ns + QUIET_NS, self._waiting_since_ns + LONGEST_WAIT_NS)
        if (wait_ns := due_ns - self._clock.now_ns()) > 0:
            self._timer.start(wait_ns)
        else:
            self._submit()

    def _submit(self) -> None:
        if not self._from_later_release:
            self._writer.submit(partial(self._write, dict(self.choices)), lambda _: None)

    def _write(self, choices: dict[str, Choice]) -> None:
        """On the writer's thread, which alone uses `_on_disk` and `_failing`."""
        if choices == self._on_disk:
            return
        panels = {name: choice.stored() for name, choice in choices.items()}
        try:
            _replace(self._path, json.dumps({"version": VERSION, "panels": panels}) + "\n")
        except OSError as error:
            if not self._failing:
                log.warning(
                    "The level is not saved: %s: %s. Free space or make the directory writable.",
                    self._path,
                    error.strerror,
                )
            self._failing = True
        else:
            self._on_disk, self._failing = choices, False


def _replace(path: Path, text: str) -> None:
    """A power cut at any moment leaves the old file or the new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".new")
    with draft.open("w", encoding="ascii") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    directory = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)
