"""`ledbld probe --keep-driver`: prints a configuration that uses kernel backlight devices."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from ledbld.backend.linux.backlight_discovery import (
    backlight_info,
    display_backlights,
    driver_name,
    list_backlights,
    stable_name,
)
from ledbld.backend.linux.sysfs import SYS, read_attribute
from ledbld.backend.ports import BacklightInfo, DeviceError
from ledbld.chips.generic import Kernel
from ledbld.cli.common import CommandError
from ledbld.config.constants import KERNEL, MAX_PANELS
from ledbld.config.schema import Brightness, PanelConfig
from ledbld.output.usable_range import usable_range
from ledbld.policy.raw_levels import RawLevels

OPTIONAL_TABLES = """\
# Remove the # from what you want. Leave [keys] out where a desktop handles the keys.
# [panel.main.keys]
# [panel.main.idle]
# dim_s = 120
# off_s = 600"""

ON_STOP_HINT = """\
# This driver does not turn the backlight off at a power-off. If it stays on, remove the # below.
# on_stop = "off"
"""


def print_panels(sys: Path = SYS) -> None:
    """Prints a `kernel` panel for each display with a backlight device. `sys` is the sysfs root."""
    names: list[str] = []
    for device, *others in display_backlights(sys)[:MAX_PANELS]:
        try:
            info = backlight_info(sys, device)
        except DeviceError as error:
            print(f"# Left out: {error}.")
            continue
        name = re.sub(r"[^A-Za-z0-9]+", "_", device.name)[:28] if names else "main"
        names.append(f"{name}_{len(names)}" if name in names else name)
        table, driver = f"panel.{names[-1]}", driver_name(device)
        of_driver = f", from the driver {driver}" if driver else ""
        print(f"# The device {device.name}{of_driver}, with the steps 0 to {info.max_raw}.")
        print(f'[{table}]\nchip = "{KERNEL}"')
        print(ON_STOP_HINT if info.quirks.stays_on_at_halt else "")
        for line in (*_backlight(sys, table, device, others), *_brightness(table, device, info)):
            print(line)
    if not names:
        raise CommandError(
            "the kernel has no backlight device to use; load its driver, or run `ledbld probe` "
            "with no option to drive the pins"
        )
    print(OPTIONAL_TABLES)


def _backlight(sys: Path, table: str, device: Path, others: list[Path]) -> Iterator[str]:
    """Yields the `[backlight]` table. `others` are the same display's other devices."""
    # A sole device is left unnamed, because its name can differ on another port, board or kernel.
    if list_backlights(sys) == [device]:
        return
    yield f"[{table}.backlight]\nname = {json.dumps(stable_name(sys, device))}"
    if others:
        yield "# This screen has several devices, so probe had to choose. If the light does not"
        yield "# change, try another:"
        yield from (f"# name = {json.dumps(other.name)}" for other in others)
    yield ""


def _brightness(table: str, device: Path, info: BacklightInfo) -> Iterator[str]:
    """Yields a `[brightness]` table whose default is the current brightness, if that is visible."""
    brightness, usable = Brightness(), usable_range(Kernel(PanelConfig(chip=KERNEL)), info).usable
    raw = int(read_attribute(device / "brightness") or 0)
    if raw < info.quirks.first_visible:
        return
    percent = 100 * RawLevels(usable, brightness).level_of(raw) / brightness.max
    yield f"[{table}.brightness]\ndefault_percent = {percent:g}  # the light as it is now"
    if percent < brightness.restore_min_percent:
        yield f"restore_min_percent = {percent:g}  # so that a boot may give so little"
    yield ""
