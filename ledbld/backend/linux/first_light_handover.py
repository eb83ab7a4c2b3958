"""Taking the pins over from the script that gives the first light.

A shell can hold a GPIO line only by exporting it in sysfs. On some drivers a released line loses
its level, so the daemon goes on with that export until it has turned the panel off for good.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from ledbld.backend.linux.gpio import CheckedOutput
from ledbld.backend.linux.gpiochips import FoundLine
from ledbld.backend.linux.sysfs import Attribute, read_attribute, write_once
from ledbld.backend.ports import DeviceError
from ledbld.config.constants import SCRIPT_DIR

# The file in the daemon's runtime directory that the script looks for.
HAS_PINS = "has-pins"


class ExportedOutput(CheckedOutput):
    """A GPIO line that is exported in sysfs."""

    def __init__(self, line: FoundLine, directory: Path, on_close: Callable[[], None]) -> None:
        super().__init__(line)
        self._direction = directory / "direction"
        self._value = Attribute(directory / "value")
        self._on_close = on_close
        self.driven = read_attribute(self._direction) != "in"

    def _get(self) -> bool:
        return self._value.read() == "1"

    def _set(self, high: bool) -> None:
        if self.driven:
            self._value.write(int(high))
        else:
            write_once(self._direction, "high" if high else "low")
            self.driven = True

    def close(self) -> None:
        self._value.close()
        self._on_close()


def _script_is(activity: str) -> bool:
    """Returns whether the process that the script has named in this file is alive."""
    try:
        os.kill(int(read_attribute(SCRIPT_DIR / activity)), 0)
    except PermissionError:
        return True
    except (ValueError, ProcessLookupError):
        return False
    return True


class FirstLight:
    def __init__(self, sys: Path, runtime_dir: Path | None) -> None:
        self._gpio = sys / "class/gpio"
        self._runtime_dir = runtime_dir
        self._has_pins = False
        self._closed: set[int] = set()

    def take_over(self, booting: bool) -> None:
        """Tells the script to end. Raises DeviceError while the pins have to be left to it."""
        if self._has_pins:
            return
        # Root gets a device as soon as it is there, and the daemon only after udev.
        if booting and _script_is("waiting"):
            raise DeviceError("the first light is still waiting for the display")
        if self._runtime_dir:
            with suppress(OSError):
                (self._runtime_dir / HAS_PINS).touch()
        if _script_is("writing"):
            raise DeviceError("the first light is still starting the chip")
        self._has_pins = True

    def open(self, line: FoundLine) -> ExportedOutput | None:
        """Returns None for a line that the script has not exported."""
        if not (export := self._export_of(line)):
            return None
        number, directory = export
        self._closed.discard(number)
        return ExportedOutput(line, directory, partial(self._closed.add, number))

    def release(self, line: FoundLine) -> None:
        if export := self._export_of(line):
            self._unexport(export[0])

    def release_closed(self) -> None:
        while self._closed:
            self._unexport(self._closed.pop())

    def _unexport(self, number: int) -> None:
        # The line may have gone with its chip.
        with suppress(OSError):
            (self._gpio / "unexport").write_text(str(number))

    def _export_of(self, line: FoundLine) -> tuple[int, Path] | None:
        """Returns the line's number in sysfs, and its directory."""
        for note in SCRIPT_DIR.glob("line-*"):
            directory = self._gpio / note.name.removeprefix("line-")
            number, _, offset = read_attribute(note).partition(" ")
            chip = (directory / "device").resolve().name
            if (chip, offset) == (line.path.name, str(line.info.offset)):
                return int(number), directory
        return None
