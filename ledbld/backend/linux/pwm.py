"""A PWM channel in sysfs."""

import errno
import fcntl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ledbld.backend.linux.sysfs import Attribute, device_error, find, read_attribute, write_once
from ledbld.backend.ports import DeviceError, PwmState
from ledbld.config.schema import PwmChannel
from ledbld.pwm.catalog import PwmDriver

REOPEN_ATTEMPTS, REOPEN_DELAY_S = 80, 0.1
REJECTION_FIX = (
    "choose a frequency that this PWM controller can make and that its other channels share, or "
    "see the kernel's log"
)


def bound_driver(chip: Path) -> PwmDriver:
    """Returns a PWM chip's driver. Its name is empty where sysfs shows none."""
    driver = chip / "device/driver"
    node = (chip / "device/of_node").resolve()
    lists = (read_attribute(each / "compatible") for each in (node, node.parent))
    compatible = "\0".join(lists).split("\0")
    return PwmDriver(driver.resolve().name if driver.exists() else "", tuple(compatible))


def find_pwm_chip(sys: Path, config: PwmChannel) -> Path:
    return find(sys / "class/pwm", "pwmchip*", "PWM chip", config.chip)


def exported(chip: Path, channel: int) -> Path | None:
    """Returns the channel's sysfs directory, or None if the channel is not exported."""
    # Some vendor kernels use the second form.
    names = (f"pwm{channel}", f"pwm-{chip.name.removeprefix('pwmchip')}:{channel}")
    return next((chip / name for name in names if (chip / name).is_dir()), None)


def _export(chip: Path, config: PwmChannel) -> Path:
    what = f"channel {config.channel} of PWM chip {config.chip!r}"
    if config.channel >= (count := int(read_attribute(chip / "npwm") or 0)):
        raise DeviceError(f"there is no {what}, which has {count}; count channels from 0")
    try:
        with (chip / "export").open("wb", buffering=0) as export:
            export.write(b"%d\n" % config.channel)
    except OSError as error:
        if error.errno != errno.EBUSY:
            raise device_error(f"export {what}", error) from error
    if path := exported(chip, config.channel):
        return path
    raise DeviceError(
        f"a kernel driver, such as pwm-backlight, owns {what}; disable that driver's node in the "
        "device tree"
    )


class SysfsPwm:
    """A Pwm in /sys/class/pwm.

    It adopts a channel that is already exported, and leaves the channel exported on close, because
    both exporting and unexporting can disturb the pin.
    """

    def __init__(self, sys: Path, config: PwmChannel) -> None:
        self._chip = find_pwm_chip(sys, config)
        self._config = config
        self.driver = bound_driver(self._chip)
        self._open()

    def _open(self) -> None:
        path = exported(self._chip, self._config.channel) or _export(self._chip, self._config)
        with ExitStack() as opened:

            def attribute(name: str) -> Attribute:
                found = Attribute(path / name, REJECTION_FIX)
                opened.callback(found.close)
                return found

            self._period, self._duty, self._enable, self._polarity = map(
                attribute, ("period", "duty_cycle", "enable", "polarity")
            )
            try:
                fcntl.flock(self._period.fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                raise DeviceError(
                    f"another panel or another ledbld drives {path}; give each its own channel"
                ) from error
            self._opened = opened.pop_all()

    def read(self) -> PwmState:
        return PwmState(
            int(self._period.read()),
            int(self._duty.read()),
            self._enable.read() == "1",
            self._polarity.read() == "inversed",
        )

    def write_period(self, period_ns: int) -> None:
        self._period.write(period_ns)

    def write_duty(self, duty_ns: int) -> None:
        self._duty.write(duty_ns)

    def write_enabled(self, enabled: bool) -> None:
        self._enable.write(int(enabled))

    def write_inversed(self, inversed: bool) -> None:
        self._polarity.write("inversed" if inversed else "normal")

    @contextmanager
    def unexported(self) -> Iterator[None]:
        write_once(self._chip / "unexport", self._config.channel)
        stale = self._opened
        try:
            yield
        finally:
            self._reopen()
            stale.close()

    def _reopen(self) -> None:
        """Blocks until udev has set the permissions. After a timeout, `check` fails too."""
        for _ in range(REOPEN_ATTEMPTS):
            with suppress(DeviceError):
                return self._open()
            time.sleep(REOPEN_DELAY_S)
        return self._open()

    def check(self) -> None:
        self._period.check()

    def close(self) -> None:
        self._opened.close()
