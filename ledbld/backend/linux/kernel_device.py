"""A device in /sys/class/backlight that another driver owns."""

import os
from contextlib import ExitStack, suppress
from pathlib import Path

from ledbld.backend.linux.pwm_backlight import KERNEL_DRIVER, stays_lit_at_zero, table_of
from ledbld.backend.linux.sysfs import Attribute, failure, text_of
from ledbld.backend.linux.uevent import UdevPace
from ledbld.backend.ports import DeviceError, DeviceFacts
from ledbld.base.clock import Action
from ledbld.base.loop import Loop

OWN_DRIVER = "ledbld-backlight"
# With any other driver, step 0 may only be the dimmest light.
DARK_AT_ZERO = (KERNEL_DRIVER, "gpio-backlight", "led-backlight")
POWER_ON, POWER_OFF = "0", "4"


def driver_name(device: Path) -> str:
    return (device / "device/driver").resolve().name


def kernel_devices(sys: Path) -> list[Path]:
    """Returns the backlight devices, without those of ledbld's own module."""
    devices = sorted(sys.glob("class/backlight/*"))
    return [device for device in devices if driver_name(device) != OWN_DRIVER]


def find_kernel_device(sys: Path, name: str | None) -> Path:
    devices = kernel_devices(sys)
    found = [device for device in devices if name in (None, device.name)]
    if len(found) == 1:
        return found[0]
    present = ", ".join(device.name for device in devices) or "none"
    if found:
        raise DeviceError(f"there are several backlight devices ({present}); set backlight.name")
    if name and (sys / "class/backlight" / name).exists():
        raise DeviceError(
            f"the backlight device {name!r} is the module ledbld_bl's, which drives no pin; remove "
            "its takeover option, or name the chip that ledbld should drive"
        )
    raise DeviceError(
        f"there is no backlight device{f' {name!r}' if name else ''} (present: {present}); load "
        "its driver, or take its name from `ledbld probe --keep-driver`"
    )


def facts_of(sys: Path, device: Path) -> DeviceFacts:
    if not (max_step := int(text_of(device / "max_brightness") or 0)):
        raise DeviceError(f"{device} has no step that gives light; name another device")
    is_pwm = driver_name(device) == KERNEL_DRIVER
    table = table_of(sys, device / "device", max_step) if is_pwm else None
    return DeviceFacts(device.name, max_step, text_of(device / "scale") == "linear", table)


class SysfsKernelDevice:
    """An entry in /sys/class/backlight.

    `on_write` is called after each write to `brightness`, also after ledbld's own.
    """

    def __init__(
        self,
        sys: Path,
        name: str | None,
        loop: Loop,
        pace: UdevPace,
        on_write: Action,
        runtime_dir: Path | None,
    ) -> None:
        self._path = path = find_kernel_device(sys, name)
        self._pace = pace
        self._on_write = on_write
        self.facts = facts_of(sys, path)
        self._uses_power = driver_name(path) not in DARK_AT_ZERO
        self._has_no_dark = stays_lit_at_zero(sys, path / "device", self.facts.table)
        with ExitStack() as opened:
            self._brightness = Attribute(path / "brightness")
            opened.callback(self._brightness.close)
            if self._uses_power:
                self._power = Attribute(path / "bl_power")
                opened.callback(self._power.close)
            # The kernel announces a write on this file, until the file is read again.
            try:
                self._actual_fd = os.open(path / "actual_brightness", os.O_RDONLY)
            except OSError as error:
                raise failure(f"open {path}/actual_brightness", error) from error
            opened.callback(os.close, self._actual_fd)
            self._read_actual()
            self._watch = opened.enter_context(ExitStack())
            self._watch.callback(loop.watch_attribute(self._actual_fd, self._on_announcement))
            self._opened = opened.pop_all()
        # This file tells the next daemon, and the first light's script, whose power-down it is.
        self._marker = runtime_dir and runtime_dir / f"powered-down-{path.name}"
        # Without it, step 0 is the sign. A display's own blank is kept elsewhere in the kernel.
        marked = bool(self._marker and self._marker.exists())
        self._switched_off = self._uses_power and (marked or text_of(path / "brightness") == "0")
        self._shows_dark = False

    @property
    def write_interval_ns(self) -> int:
        return self._pace.interval_ns

    def _read_actual(self) -> int | None:
        with suppress(OSError, ValueError):
            return int(os.pread(self._actual_fd, 64, 0))
        return None

    def _on_announcement(self) -> None:
        try:
            self.check()
        except DeviceError:
            # The file of a device that has gone is ready for ever.
            self._watch.close()
        self._read_actual()
        self._on_write()

    def read(self) -> int:
        step = int(self._brightness.read())
        if self._shows_dark and step == 1:
            return 0
        self._shows_dark = False
        if step:
            self._switch_on()
        return step

    def write(self, step: int) -> str | None:
        self._pace.on_write()
        self._shows_dark = self._has_no_dark and not step
        self._brightness.write(1 if self._shows_dark else step)
        if step:
            self._switch_on()
        elif self._has_no_dark:
            return (
                f"{self._path.name!r} cannot be dark: its PWM is inverted, so step 0 is full "
                "light, and no enable line or supply switches it off. ledbld shows step 1 instead."
            )
        elif self._uses_power:
            return self._switch_off()
        return None

    def _switch_on(self) -> None:
        """Ends only a power-down of ledbld's own."""
        if self._switched_off:
            self._power.write(POWER_ON)
            self._set_switched_off(False)

    def _set_switched_off(self, switched_off: bool) -> None:
        self._switched_off = switched_off
        with suppress(OSError):
            if self._marker and switched_off:
                self._marker.touch()
            elif self._marker:
                self._marker.unlink()

    def _switch_off(self) -> str:
        name = repr(self._path.name)
        try:
            if self._power.read() == POWER_ON:
                self._power.write(POWER_OFF)
                self._set_switched_off(True)
        except DeviceError as error:
            return f"{name} may only be dim when it should be dark: {error}"
        if self._read_actual():
            return f"{name} cannot be dark: its driver still reports light at step 0, powered down."
        return (
            f"For dark, ledbld sets {name} to step 0 and powers it down. If the panel still "
            "glows, its driver cannot make it dark."
        )

    def check(self) -> None:
        self._brightness.check()

    def close(self) -> None:
        self._opened.close()
