"""Takes the pins over from the first-light script, which turns the backlight on early in a boot.

A shell script can hold a GPIO line only by exporting it in sysfs. With some drivers a released line
loses its level, so the daemon keeps using that export until it has turned the backlight off and no
longer needs the line.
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

# The script exits when this file appears in the daemon's runtime directory.
HAS_PINS_FILE = "has-pins"


class ExportedOutput(CheckedOutput):
    """A GPIO line that is exported in sysfs."""

    def __init__(self, line: FoundLine, directory: Path, on_close: Callable[[], None]) -> None:
        self._direction = directory / "direction"
        super().__init__(line, driven=not self._is_input())
        self._value = Attribute(directory / "value")
        self._on_close = on_close
        self._reports_direction = self.driven

    def read(self) -> bool:
        # A pull-up can hold the level of a line that is no longer driven.
        if self.driven and self._reports_direction and self._is_input():
            raise DeviceError(f"{self._line} has become an input; stop any program that uses it")
        return super().read()

    def _is_input(self) -> bool:
        return read_attribute(self._direction) == "in"

    def _get(self) -> bool:
        return self._value.read() == "1"

    def _set_value(self, high: bool) -> None:
        try:
            self._value.write(int(high))
        except DeviceError:
            # A write to an input fails with EPERM, which would be blamed on the permissions.
            self.read()
            raise

    def _make_output(self, high: bool) -> None:
        # An output-only line has no direction attribute.
        if self._direction.exists():
            write_once(self._direction, "high" if high else "low")
        else:
            self._set_value(high)
        self._reports_direction = not self._is_input()

    def close(self) -> None:
        self._value.close()
        self._on_close()


def _script_is(activity: str) -> bool:
    """Returns whether the script is "waiting" or "writing", from the PID file of that name."""
    try:
        os.kill(int(read_attribute(SCRIPT_DIR / activity)), 0)
    except PermissionError:
        return True
    except (ValueError, ProcessLookupError):
        return False
    return True


class FirstLightHandover:
    """Stops the first-light script, and adopts the GPIO lines that it has exported."""

    def __init__(self, sys: Path, runtime_dir: Path | None) -> None:
        self._gpio = sys / "class/gpio"
        self._runtime_dir = runtime_dir
        self._has_pins = False
        self._closed: set[int] = set()

    def take_over(self, booting: bool) -> None:
        """Creates the file that tells the script to exit. Raises DeviceError while it is busy."""
        if self._has_pins:
            return
        # The script runs as root and can use a device at once. The daemon has to wait for udev.
        # So during a boot, a script that is still waiting will turn the backlight on sooner.
        if booting and _script_is("waiting"):
            raise DeviceError("the first light is still waiting for the display")
        if self._runtime_dir:
            with suppress(OSError):
                (self._runtime_dir / HAS_PINS_FILE).touch()
        if _script_is("writing"):
            raise DeviceError("the first light is still starting the chip")
        self._has_pins = True

    def open(self, line: FoundLine) -> ExportedOutput | None:
        """Adopts a line that the script has exported. Returns None for any other line."""
        if not (export := self._export_of(line)):
            return None
        number, directory = export
        self._closed.discard(number)
        return ExportedOutput(line, directory, partial(self._closed.add, number))

    def release(self, line: FoundLine) -> None:
        """Unexports a line, if the script has exported it."""
        if export := self._export_of(line):
            self._unexport(export[0])

    def release_closed(self) -> None:
        """Unexports the adopted lines that have since been closed."""
        while self._closed:
            self._unexport(self._closed.pop())

    def _unexport(self, number: int) -> None:
        # The line's GPIO chip may have been removed.
        with suppress(OSError):
            (self._gpio / "unexport").write_text(str(number))

    def _export_of(self, line: FoundLine) -> tuple[int, Path] | None:
        """Returns the sysfs GPIO number and directory of a line that the script has exported."""
        for record in SCRIPT_DIR.glob("line-*"):
            directory = self._gpio / record.name.removeprefix("line-")
            number, _, offset = read_attribute(record).partition(" ")
            chip = (directory / "device").resolve().name
            if (chip, offset) == (line.path.name, str(line.info.offset)):
                return int(number), directory
        return None
