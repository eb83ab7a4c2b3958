"""The pwm-backlight nodes of the running board: their PWMs, their tables and their drivers."""

import os
import re
import struct
from contextlib import suppress
from functools import partial
from pathlib import Path

from ledbld.backend.linux.pwm import exported, find_pwm_chip, kernel_driver
from ledbld.backend.linux.sysfs import text_of
from ledbld.backend.ports import DeviceError, PwmTable
from ledbld.backend.quirks import Zero
from ledbld.config.schema import PwmChannel
from ledbld.controllers.catalog import KernelDriver
from ledbld.controllers.controller import nearest
from ledbld.controllers.imx27 import Imx27
from ledbld.controllers.rcar import Rcar

KERNEL_DRIVER = "pwm-backlight"
APPLY = "then run `update-initramfs -u -k all` and reboot"


def _cells(path: Path) -> tuple[int, ...]:
    with suppress(OSError):
        data = path.read_bytes()
        return struct.unpack_from(f">{len(data) // 4}I", data)
    return ()


def _is_compatible(node: Path, name: str) -> bool:
    return name in text_of(node / "compatible").split("\0")


def backlight_nodes(sys: Path) -> list[Path]:
    """Returns the platform device of each enabled pwm-backlight node."""
    return [
        pwms.parents[1]
        for pwms in sorted(sys.glob("bus/platform/devices/*/of_node/pwms"))
        if _is_compatible(pwms.parent, KERNEL_DRIVER)
    ]


def nodes_using(sys: Path, chip: Path, channel: int) -> list[Path]:
    """Returns the devices of the pwm-backlight nodes that name this channel of this PWM chip."""
    return [node for node in backlight_nodes(sys) if _uses(node / "of_node", chip, channel)]


def disabled_nodes_using(sys: Path, chip: Path, channel: int) -> list[Path]:
    """Returns such nodes at the root of the device tree that an overlay has disabled."""
    return [
        status.parent
        for status in sorted(sys.glob("firmware/devicetree/base/*/status"))
        if text_of(status).startswith("disabled")
        and _is_compatible(status.parent, KERNEL_DRIVER)
        and _uses(status.parent, chip, channel)
    ]


def _uses(node: Path, chip: Path, channel: int) -> bool:
    wanted = phandle = _cells(chip / "device/of_node/phandle")
    # The only cell of a chip with one channel may be a period.
    if text_of(chip / "npwm") != "1":
        wanted += (channel,)
    return bool(phandle) and _cells(node / "pwms")[: len(wanted)] == wanted


def table_of(sys: Path, node: Path, max_step: int) -> PwmTable | None:
    """Returns what pwm-backlight asks of the PWM, or None if the tree does not give the period."""
    pwms = _cells(node / "of_node/pwms")
    for chip in sys.glob("class/pwm/pwmchip*"):
        provider = chip / "device/of_node"
        cells = _cells(provider / "#pwm-cells")
        if len(pwms) > 2 and pwms[:1] == _cells(provider / "phandle") and cells > (1,) and pwms[2]:
            return _table(node / "of_node", pwms[2], max_step, kernel_driver(chip))
    return None


def _table(node: Path, period_ns: int, max_step: int, driver: KernelDriver) -> PwmTable | None:
    """Follows the arithmetic of drivers/video/backlight/pwm_bl.c."""
    if not (entries := _cells(node / "brightness-levels")):
        return PwmTable(period_ns, partial(_default_duty_ns, period_ns, max_step), False, driver)
    falls = entries[0] > entries[-1]
    if len(entries) < 2 or list(entries[1:]) != sorted(entries[1:], reverse=falls):
        return None
    (between,) = _cells(node / "num-interpolated-steps") or (max_step // (len(entries) - 1),)
    between = max(between, 1)
    if between * (len(entries) - 1) != max_step:
        # Linux 5.10 leaves out the steps between two entries that are close together.
        return None
    full_scale = max(entries) or 1

    def high_ns(step: int) -> int:
        entry, part = divmod(step, between)
        value = entries[entry]
        if part:
            value += int((entries[entry + 1] - value) * part / between)
        duty_ns = value * period_ns // full_scale
        return period_ns - duty_ns if falls else duty_ns

    return PwmTable(period_ns, high_ns, falls, driver)


def _default_duty_ns(period_ns: int, max_step: int, step: int) -> int:
    """Returns the duty for a node with no table: the kernel's CIE 1931 curve, in 16 bits."""
    one = 1 << 16

    def table_entry(index: int) -> int:
        percent = 100 * (index * one // (max_step + 1))
        if percent <= 8 * one:
            light = nearest(10 * percent, 9033)
        else:
            light = nearest(((percent + 16 * one) // 116) ** 3, one**2)
        return nearest(light * period_ns, one)

    return table_entry(step) * period_ns // table_entry(max_step)


def light_at_zero(sys: Path, device: Path, table: PwmTable | None) -> Zero:
    """Returns what pwm-backlight shows at step 0. Only an enable line makes sure of dark."""
    node = device / "of_node"
    if not table or _has_any(node, "enable-gpios", "enable-gpio"):
        return Zero.DARK
    supply = _cells(node / "power-supply")
    if supply and _can_switch_off(sys, supply):
        return Zero.DARK
    # With a supply, step 0 disables the PWM. This driver's pin is then low at either polarity.
    loses_polarity = (
        bool(supply) and table.driver.name in Imx27.DRIVERS and _cells(node / "pwms")[3:] == (1,)
    )
    if table.inverted or loses_polarity:
        return Zero.FULL
    # With none, step 0 asks for a duty of 0. This driver refuses that, and pwm-backlight hides it.
    refused = not supply and table.driver.name in Rcar.DRIVERS and _keeps_the_pwm_enabled()
    return Zero.UNCHANGED if refused else Zero.DARK


def _keeps_the_pwm_enabled() -> bool:
    """Returns False for Linux 6.2 and earlier, whose pwm-backlight always disables it at step 0."""
    return tuple(map(int, re.findall(r"\d+", os.uname().release)[:2])) > (6, 2)


def _has_any(node: Path, *properties: str) -> bool:
    return any((node / name).exists() for name in properties)


def _can_switch_off(sys: Path, regulator_phandle: tuple[int, ...]) -> bool:
    for phandle in sys.glob("firmware/devicetree/base/**/phandle"):
        if _cells(phandle) == regulator_phandle:
            node = phandle.parent
            fixed = _is_compatible(node, "regulator-fixed")
            has_switch = not fixed or _has_any(node, "gpio", "gpios")
            return has_switch and not _has_any(node, "regulator-always-on")
    return True


def kernel_driver_is_loaded(sys: Path) -> bool:
    return (sys / "bus/platform/drivers" / KERNEL_DRIVER).exists()


def _driver_of(node: Path) -> str | None:
    # The link alone also shows during a probe that is going to fail.
    return (node / "driver").resolve().name if (node / "backlight").exists() else None


def check_node_is_free(sys: Path, pwm: PwmChannel, may_bind: bool) -> None:
    """Raises DeviceError if pwm-backlight has this PWM's node, or with `may_bind` could get it.

    That driver fails for good if it finds a pin busy, and the display then never probes.
    """
    try:
        chip = find_pwm_chip(sys, pwm)
    except DeviceError:
        # Any node that has no driver may be waiting for this chip too.
        if may_bind and not all(map(_driver_of, backlight_nodes(sys))):
            raise
        return
    if exported(chip, pwm.channel):
        return
    for node in nodes_using(sys, chip, pwm.channel):
        driver = _driver_of(node)
        if driver == KERNEL_DRIVER:
            raise DeviceError(
                f"the kernel's pwm-backlight drives {node.name!r}, and ledbld leaves it the pins: "
                + _why_not_taken_over(sys, node.name)
            )
        if not driver and may_bind:
            raise DeviceError(
                f"the node {node.name!r} has no driver yet, so its pins stay free; see "
                "/sys/kernel/debug/devices_deferred"
            )


def _names_in(option: Path) -> list[str]:
    """Reads a module's array option. The kernel prints "(null)" for each unused entry."""
    return [name for name in text_of(option).split(",") if name not in ("", "(null)")]


def _why_not_taken_over(sys: Path, name: str) -> str:
    options = sys / "module/ledbld_bl/parameters"
    if not options.exists():
        return (
            "the module ledbld_bl is not loaded. Install ledbld-dkms, which needs Linux 6.1 or "
            "later, or use the overlay from `ledbld probe --overlay`"
        )
    takeover, first_light = _names_in(options / "takeover"), _names_in(options / "first_light")
    if name not in takeover:
        return (
            f"the module ledbld_bl has takeover={','.join(takeover)}. Write takeover={name} in "
            f"/etc/modprobe.d/ledbld.conf, {APPLY}"
        )
    if first_light and not {name, "any"} & set(first_light):
        return f"this boot had no first light for it. Run `ledbld first-light`, {APPLY}"
    return (
        "pwm_bl came before the module ledbld_bl. Run `update-initramfs -u -k all` and reboot; if "
        "pwm_bl is built in, use the overlay from `ledbld probe --with-module --overlay`"
    )
