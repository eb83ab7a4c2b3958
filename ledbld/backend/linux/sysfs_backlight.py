"""A kernel backlight device: an entry in /sys/class/backlight that another driver owns."""

import os
import select
from contextlib import ExitStack, suppress
from pathlib import Path

from ledbld.backend.linux.backlight_discovery import backlight_info, connectors, find_backlight
from ledbld.backend.linux.sysfs import Attribute, device_error, read_attribute, write_once
from ledbld.backend.linux.uevent import UdevThrottle
from ledbld.backend.ports import DeviceError
from ledbld.base.clock import Action, Timer
from ledbld.base.loop import Loop

SAVED_BY_SYSTEMD = Path("/var/lib/systemd/backlight")
# The minimum that systemd-backlight restores: 5% in systemd 252, and 1% in later versions.
SYSTEMD_FLOORS_PERCENT = (5, 1)
SYSTEMD_UNITS = Path("/run/systemd/units")


def systemd_invocations() -> dict[str, Path]:
    """Returns systemd-backlight's invocation ID, by name, for each device that it has run for."""
    prefix, invocations = "invocation:systemd-backlight@backlight:", {}
    with suppress(OSError):
        for link in SYSTEMD_UNITS.glob(f"{prefix}*.service"):
            invocations[link.stem.removeprefix(prefix)] = link.readlink()
    return invocations


class SysfsBacklight:
    """A KernelBacklight in /sys/class/backlight.

    After each write to `brightness`, the kernel signals POLLPRI on `actual_brightness` until that
    file is read. ledbld reads it after its own writes, so the remaining notifications come from
    other programs.

    `invocations_at_start` is the result of `systemd_invocations` when the daemon started. An
    invocation that is listed there has already restored its saved value.
    """

    def __init__(
        self,
        sys: Path,
        name: str | None,
        loop: Loop,
        throttle: UdevThrottle,
        on_write: Action,
        runtime_dir: Path | None,
        invocations_at_start: dict[str, Path],
    ) -> None:
        self._sys, self._name = sys, name
        self._path = path = find_backlight(sys, name)
        self._throttle = throttle
        self._invocation_at_start = invocations_at_start.get(path.name)
        self._on_write = on_write
        self._deferred_on_write = Timer(loop, on_write)
        self._marker = runtime_dir and runtime_dir / f"powered-down-{path.name}"
        self._write_notified = False
        self.info = backlight_info(sys, path)
        with ExitStack() as opened:
            self._brightness = Attribute(path / "brightness")
            opened.callback(self._brightness.close)
            # Read-only: most devices never need a write to it, so they work without permission.
            self._power = Attribute(path / "bl_power", mode=os.O_RDONLY)
            opened.callback(self._power.close)
            try:
                self._actual_fd = os.open(path / "actual_brightness", os.O_RDONLY)
            except OSError as error:
                raise device_error(f"open {path}/actual_brightness", error) from error
            opened.callback(os.close, self._actual_fd)
            self._poll = select.poll()
            self._poll.register(self._actual_fd, select.POLLPRI)
            self._read_actual()
            self._watch = opened.enter_context(ExitStack())
            self._watch.callback(loop.watch_attribute(self._actual_fd, self._on_notification))
            opened.callback(self._deferred_on_write.cancel)
            self._opened = opened.pop_all()
        self.is_open = True

    @property
    def write_interval_ns(self) -> int:
        return self._throttle.interval_ns

    @property
    def powered_down_by_ledbld(self) -> bool:
        return bool(self._marker and self._marker.exists())

    @powered_down_by_ledbld.setter
    def powered_down_by_ledbld(self, powered_down: bool) -> None:
        with suppress(OSError):
            if self._marker and powered_down:
                self._marker.touch()
            elif self._marker:
                self._marker.unlink()

    @property
    def write_notified(self) -> bool:
        if self._poll.poll(0):
            self._read_actual()
            self._write_notified = True
        return self._write_notified

    def clear_write_notification(self) -> None:
        self._write_notified = False

    def _on_notification(self) -> None:
        try:
            self._brightness.check()
        except DeviceError:
            # The file of a removed device always polls as ready.
            self._watch.close()
        if self.write_notified:
            self._on_write()

    def _read_actual(self) -> int | None:
        with suppress(OSError, ValueError):
            return int(os.pread(self._actual_fd, 64, 0))
        return None

    def read_actual(self) -> int | None:
        # Use a new descriptor, because reading the polled one would clear a pending notification.
        text = read_attribute(self._path / "actual_brightness")
        return int(text) if text.isdigit() else None

    def read_raw(self) -> int:
        return int(self._brightness.read())

    def write_raw(self, raw: int) -> None:
        self._throttle.on_write()
        try:
            self._brightness.write(raw)
        finally:
            self._read_actual()
        # That read also cleared the notification of any write that came just after this one.
        self._write_notified = self.read_raw() != raw
        if self._write_notified:
            self._deferred_on_write.start(0)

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

    def systemd_would_restore(self, raw: int) -> bool:
        invocation = systemd_invocations().get(self._path.name)
        if invocation and invocation == self._invocation_at_start:
            return False
        floors = [max(self.info.max_raw * each // 100, 1) for each in SYSTEMD_FLOORS_PERCENT]
        saved = map(read_attribute, SAVED_BY_SYSTEMD.glob(f"*backlight:{self._path.name}"))
        return any(
            raw == max(int(text), floor) for text in saved if text.isdigit() for floor in floors
        )

    def check(self) -> None:
        """Also raises DeviceError if the name now selects a device that appeared later."""
        self._brightness.check()
        try:
            matching = find_backlight(self._sys, self._name)
        except DeviceError:
            # Keep the current device if the name has become ambiguous, as with a second screen.
            return
        if matching != self._path:
            raise DeviceError(f"{matching.name!r} has taken the place of {self._path.name!r}")

    def close(self) -> None:
        self.is_open = False
        self._opened.close()
