"""The device tree's backlight node that uses a PWM channel, and which driver has that node."""

import struct
from contextlib import suppress
from pathlib import Path

from ledbld.backend.linux.pwm import exported, find_pwm_chip
from ledbld.backend.linux.sysfs import text_of
from ledbld.backend.ports import DeviceError
from ledbld.config.schema import PwmChannel

KERNEL_DRIVER = "pwm-backlight"
APPLY = "then run `update-initramfs -u` and reboot"


def _cells(path: Path) -> tuple[int, ...]:
    with suppress(OSError):
        data = path.read_bytes()
        return struct.unpack_from(f">{len(data) // 4}I", data)
    return ()


def backlight_nodes(sys: Path) -> list[Path]:
    """Returns the platform device of each enabled pwm-backlight node."""
    return [
        pwms.parents[1]
        for pwms in sorted(sys.glob("bus/platform/devices/*/of_node/pwms"))
        if KERNEL_DRIVER in text_of(pwms.with_name("compatible")).split("\0")
    ]


def nodes_using(sys: Path, chip: Path, channel: int) -> list[Path]:
    """Returns the pwm-backlight nodes that name this channel of this PWM chip."""
    provider = chip / "device/of_node"
    wanted = _cells(provider / "phandle")
    # The only cell of a chip with one channel may be a period.
    if text_of(chip / "npwm") != "1":
        wanted += (channel,)
    return [
        node
        for node in backlight_nodes(sys)
        if _cells(provider / "phandle") and _cells(node / "of_node/pwms")[: len(wanted)] == wanted
    ]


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


def _why_not_taken_over(sys: Path, name: str) -> str:
    options = sys / "module/ledbld_bl/parameters"
    if not options.exists():
        return (
            "the module ledbld_bl is not loaded. Install ledbld-dkms, which needs Linux 6.1 or "
            "later, or use the overlay from `ledbld probe --overlay`"
        )
    takeover, first_light = (text_of(options / option) for option in ("takeover", "first_light"))
    if name not in takeover.split(","):
        return (
            f"the module ledbld_bl has takeover={takeover}. Write takeover={name} in "
            f"/etc/modprobe.d/ledbld.conf, {APPLY}"
        )
    if first_light and not {name, "any"} & set(first_light.split(",")):
        return f"this boot had no first light for it. Run `ledbld first-light`, {APPLY}"
    return (
        "pwm_bl came before the module ledbld_bl. Run `update-initramfs -u` and reboot; if pwm_bl "
        "is built in, use the overlay from `ledbld probe --with-module --overlay`"
    )
