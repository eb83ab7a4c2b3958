"""A device in /sys/class/backlight that another driver owns."""

import os
import select
from contextlib import ExitStack, suppress
from pathlib import Path

from ledbld.backend.linux.backlight_discovery import (
    backlight_info,
    connectors,
    find_backlight,
)
from ledbld.backend.linux.sysfs import Attribute, failure, read_attribute, write_once
from ledbld.backend.linux.uevent import UdevPace
from ledbld.backend.ports import DeviceError
from ledbld.base.clock import Action, Timer
from ledbld.base.loop import Loop

SAVED_BY_SYSTEMD = Path("/var/lib/systemd/backlight")
# systemd-backlight restores no less than this: 5% in systemd 252, and 1% in later ones.
SYSTEMD_FLOORS_PERCENT = (5, 1)
SYSTEMD_UNITS = Path("/run/systemd/units")


def systemd_restores() -> dict[str, Path]:
    """Returns the ID of systemd-backlight's run, by the name of each device that has had one."""
    start, restores = "invocation:systemd-backlight@backlight:", {}
    with suppress(OSError):
        for link in SYSTEMD_UNITS.glob(f"{start}*.service"):
            restores[link.stem.removeprefix(start)] = link.readlink()
    return restores


class SysfsKernelDevice:
    """An entry in /sys/class/backlight.

    The kernel announces each write to `brightness` on the file `actual_brightness`, until that is
    read again. So a read after ledbld's own write leaves only the announcements of other programs.
    """

    def __init__(
        self,
        sys: Path,
        name: str | None,
        loop: Loop,
        pace: UdevPace,
        on_write: Action,
        runtime_dir: Path | None,
        restores_before_start: dict[str, Path],
    ) -> None:
        self._sys, self._name = sys, name
        self._path = path = find_backlight(sys, name)
        self._pace = pace
        self._earlier_restore = restores_before_start.get(path.name)
        self._on_write = on_write
        self._tell_soon = Timer(loop, on_write)
        self._marker = runtime_dir and runtime_dir / f"powered-down-{path.name}"
        self._announced = False
        self.info = backlight_info(sys, path)
        with ExitStack() as opened:
            self._brightness = Attribute(path / "brightness")
            opened.callback(self._brightness.close)
            # Most devices never need a write to it, so they work without that permission.
            self._power = Attribute(path / "bl_power", mode=os.O_RDONLY)
            opened.callback(self._power.close)
            try:
                self._actual_fd = os.open(path / "actual_brightness", os.O_RDONLY)
            except OSError as error:
                raise failure(f"open {path}/actual_brightness", error) from error
            opened.callback(os.close, self._actual_fd)
            self._poll = select.poll()
            self._poll.register(self._actual_fd, select.POLLPRI)
            self._read_actual()
            self._watch = opened.enter_context(ExitStack())
            self._watch.callback(loop.watch_attribute(self._actual_fd, self._on_announcement))
            opened.callback(self._tell_soon.cancel)
            self._opened = opened.pop_all()
        self.is_open = True

    @property
    def write_interval_ns(self) -> int:
        return self._pace.interval_ns

    @property
    def powered_down_by_ledbld(self) -> bool:
        return bool(self._marker and self._marker.exists())

    @powered_down_by_ledbld.setter
    def powered_down_by_ledbld(self, own: bool) -> None:
        with suppress(OSError):
            if self._marker and own:
                self._marker.touch()
            elif self._marker:
                self._marker.unlink()

    @property
    def announced(self) -> bool:
        if self._poll.poll(0):
            self._read_actual()
            self._announced = True
        return self._announced

    def clear_announcement(self) -> None:
        self._announced = False

    def _on_announcement(self) -> None:
        try:
            self._brightness.check()
        except DeviceError:
            # The file of a device that has gone is ready for ever.
            self._watch.close()
        if self.announced:
            self._on_write()

    def _read_actual(self) -> int | None:
        with suppress(OSError, ValueError):
            return int(os.pread(self._actual_fd, 64, 0))
        return None

    def read_actual(self) -> int | None:
        # A descriptor of its own, since a read of the open one would end an announcement.
        text = read_attribute(self._path / "actual_brightness")
        return int(text) if text.isdigit() else None

    def read_raw(self) -> int:
        return int(self._brightness.read())

    def write_raw(self, step: int) -> None:
        self._pace.on_write()
        try:
            self._brightness.write(step)
        finally:
            self._read_actual()
        # That read has also ended the announcement of a write that came just after this one.
        self._announced = self.read_raw() != step
        if self._announced:
            self._tell_soon.start(0)

    def read_power(self) -> int:
        return int(self._power.read())

    def write_power(self, value: int) -> None:
        write_once(self._path / "bl_power", value)

    def display_is_off(self) -> bool:
        if dpms := read_attribute(self._path / "device/dpms"):
            return dpms != "On"
        states = [
            read_attribute(connector / "dpms")
            for connector in set(connectors(self._sys).values())
            if read_attribute(connector / "status") == "connected"
        ]
        return bool(states) and "On" not in states

    def systemd_would_restore(self, step: int) -> bool:
        restore = systemd_restores().get(self._path.name)
        if restore and restore == self._earlier_restore:
            return False
        floors = [max(self.info.max_raw * each // 100, 1) for each in SYSTEMD_FLOORS_PERCENT]
        saved = map(read_attribute, SAVED_BY_SYSTEMD.glob(f"*backlight:{self._path.name}"))
        return any(
            step == max(int(text), floor) for text in saved if text.isdigit() for floor in floors
        )

    def check(self) -> None:
        """Raises DeviceError, too, if the name now means a device that has come later."""
        self._brightness.check()
        try:
            meant = find_backlight(self._sys, self._name)
        except DeviceError:
            # A second screen is no reason to let go of the first.
            return
        if meant != self._path:
            raise DeviceError(f"{meant.name!r} has taken the place of {self._path.name!r}")

    def close(self) -> None:
        self.is_open = False
        self._opened.close()
