"""The pwm-backlight nodes of the running system: their PWMs, brightness tables and drivers.

This module also explains how to make ledbld_bl take a node over, which includes rebuilding the
initramfs. It reads individual nodes, because the whole device tree is thousands of files.
"""

import os
import re
from contextlib import suppress
from functools import partial
from pathlib import Path
from shutil import which

from ledbld.backend.backlight_quirks import ZeroEffect
from ledbld.backend.linux.pwm import bound_driver, exported, find_pwm_chip
from ledbld.backend.linux.sysfs import read_attribute
from ledbld.backend.ports import DeviceError, PwmTable
from ledbld.config.schema import PwmChannel
from ledbld.devicetree.nodes import Node, TreeError, read_node
from ledbld.devicetree.pwm_backlight import PWM_BACKLIGHT, default_duty_ns, level_table
from ledbld.devicetree.supply import has_switch
from ledbld.pwm.catalog import PwmDriver
from ledbld.pwm.imx27 import Imx27
from ledbld.pwm.rcar import Rcar

# dracut 112 has an update-initramfs of its own, and dracut 106 has none.
INITRAMFS_COMMANDS = ("update-initramfs -u -k all", "dracut --force --regenerate-all")


def rebuild_advice() -> str:
    """Returns how to bring the initramfs up to date, as part of a sentence."""
    # An ordinary user's PATH does not include the sbin directories.
    path = f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"
    commands = (f"run `{each}`" for each in INITRAMFS_COMMANDS if which(each.split()[0], path=path))
    return next(commands, "build the initramfs again, if there is one")


def _backlight_nodes(sys: Path) -> list[Path]:
    """Returns the platform device of each enabled pwm-backlight node."""
    return [
        pwms.parents[1]
        for pwms in sorted(sys.glob("bus/platform/devices/*/of_node/pwms"))
        if read_node(pwms.parent).is_compatible(PWM_BACKLIGHT)
    ]


def uses_channel(device: Path, chip: Path, channel: int) -> bool:
    """Returns whether the device's `pwms` property refers to this channel of this PWM chip."""
    wanted = phandle = read_node(chip / "device/of_node").cells("phandle")
    # On a chip with one channel, the specifier may omit the channel and start with the period.
    if read_attribute(chip / "npwm") != "1":
        wanted += (channel,)
    return bool(phandle) and read_node(device / "of_node").cells("pwms")[: len(wanted)] == wanted


def running_table(sys: Path, device: Path, max_raw: int) -> PwmTable | None:
    """Returns the PwmTable of a pwm-backlight platform device, or None if it is unknown."""
    node = read_node(device / "of_node")
    pwms = node.cells("pwms")
    for chip in sys.glob("class/pwm/pwmchip*"):
        provider = read_node(chip / "device/of_node")
        has_period = len(pwms) > 2 and provider.cell("#pwm-cells") > 1
        if has_period and pwms[0] == provider.cell("phandle"):
            return table_of(node, pwms[2], max_raw, bound_driver(chip))
    return None


def table_of(node: Node, period_ns: int | None, max_raw: int, driver: PwmDriver) -> PwmTable | None:
    """Returns the PwmTable of a node, or None if the device tree does not determine it."""
    if not period_ns:
        return None
    with suppress(TreeError):
        if not (levels := level_table(node)):
            return PwmTable(period_ns, partial(default_duty_ns, period_ns, max_raw), False, driver)
        # Linux 5.10 omits the interpolated values between two entries that are close together.
        if levels.max_raw == max_raw:
            return PwmTable(
                period_ns, partial(levels.high_ns, period_ns), levels.descending, driver
            )
    return None


def zero_effect(sys: Path, device: Path, table: PwmTable | None) -> ZeroEffect:
    """Returns what pwm-backlight does at raw value 0. Only an enable line guarantees off."""
    node = read_node(device / "of_node")
    if not table or node.has("enable-gpios") or node.has("enable-gpio"):
        return ZeroEffect.OFF
    supply = node.cell("power-supply")
    if supply and _can_switch_off(sys, supply):
        return ZeroEffect.OFF
    disables_the_pwm = supply or not _keeps_the_pwm_enabled()
    # With this driver, the pin of a disabled PWM is low regardless of polarity.
    loses_polarity = table.driver.name in Imx27.DRIVERS and node.cells("pwms")[3:] == (1,)
    if table.inverted or (disables_the_pwm and loses_polarity):
        return ZeroEffect.FULL
    # If the PWM stays enabled, raw value 0 requests a duty of 0. This driver rejects that, and
    # pwm-backlight does not report the error.
    rejected = not disables_the_pwm and table.driver.name in Rcar.DRIVERS
    return ZeroEffect.UNCHANGED if rejected else ZeroEffect.OFF


def _keeps_the_pwm_enabled() -> bool:
    """Returns False up to Linux 6.2, where pwm-backlight always disables the PWM at raw value 0."""
    return tuple(map(int, re.findall(r"\d+", os.uname().release)[:2])) > (6, 2)


def _can_switch_off(sys: Path, regulator_phandle: int) -> bool:
    """Returns whether the kernel can disable this regulator, or True if its node is not found."""
    for phandle in sys.glob("firmware/devicetree/base/**/phandle"):
        if int.from_bytes(phandle.read_bytes()) == regulator_phandle:
            return has_switch(read_node(phandle.parent))
    return True


def pwm_backlight_is_loaded(sys: Path) -> bool:
    return (sys / "bus/platform/drivers" / PWM_BACKLIGHT).exists()


def _driver_of(node: Path) -> str | None:
    """Returns the driver that has finished probing this platform device, or None."""
    # The `driver` link is not enough: it also exists during a probe that is going to fail.
    return (node / "driver").resolve().name if (node / "backlight").exists() else None


def check_node_is_free(sys: Path, pwm: PwmChannel, may_bind: bool) -> None:
    """Raises DeviceError if pwm-backlight is bound to the node that uses this PWM.

    If `may_bind` is set, it also raises if pwm-backlight could still bind. That driver fails
    permanently if it finds a pin busy, and the display then never probes.
    """
    try:
        chip = find_pwm_chip(sys, pwm)
    except DeviceError:
        # Any unbound node may also be waiting for this PWM chip.
        if may_bind and not all(map(_driver_of, _backlight_nodes(sys))):
            raise
        return
    if exported(chip, pwm.channel):
        return
    for node in (each for each in _backlight_nodes(sys) if uses_channel(each, chip, pwm.channel)):
        driver = _driver_of(node)
        if driver == PWM_BACKLIGHT:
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
    """Reads a module's array parameter. The kernel prints "(null)" for each unused entry."""
    return [name for name in read_attribute(option).split(",") if name not in ("", "(null)")]


def _why_not_taken_over(sys: Path, name: str) -> str:
    """Returns why ledbld_bl has not taken over this device, and how to fix that."""
    options = sys / "module/ledbld_bl/parameters"
    if not options.exists():
        return (
            "the module ledbld_bl is not loaded. Install ledbld-dkms, which needs Linux 6.1 or "
            "later, or use the overlay from `ledbld probe --overlay`"
        )
    takeover, first_light = _names_in(options / "takeover"), _names_in(options / "first_light")
    apply = f"{rebuild_advice()}, and reboot"
    if name not in takeover:
        return (
            f"the module ledbld_bl has takeover={','.join(takeover)}. Write takeover={name} in "
            f"/etc/modprobe.d/ledbld.conf, {apply}"
        )
    if first_light and not {name, "any"} & set(first_light):
        return f"this boot had no first light for it. Run `ledbld first-light`, {apply}"
    return (
        f"pwm_bl came before the module ledbld_bl, so {apply}. If pwm_bl is built in, use the "
        "overlay from `ledbld probe --with-module --overlay`"
    )
