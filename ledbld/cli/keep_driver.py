"""`ledbld probe --keep-driver`: a `kernel` panel for each screen that has a backlight device."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from ledbld.backend.linux.backlight_discovery import (
    driver_name,
    facts_of,
    kernel_devices,
    lasting_name,
    screens,
)
from ledbld.backend.linux.sysfs import SYS, text_of
from ledbld.backend.ports import DeviceError, DeviceFacts
from ledbld.chips.generic import Kernel
from ledbld.cli.common import CommandError
from ledbld.config.constants import KERNEL, MAX_PANELS
from ledbld.config.schema import Brightness, PanelConfig
from ledbld.output.usable_range import review_steps
from ledbld.policy.raw_levels import StepLevels

MORE = """\
# Remove the # from what you want. Leave [keys] out where a desktop handles the keys.
# [panel.main.keys]
# [panel.main.idle]
# dim_s = 120
# off_s = 600"""


def print_panels(sys: Path = SYS) -> None:
    names: list[str] = []
    for device, *others in screens(sys)[:MAX_PANELS]:
        try:
            facts = facts_of(sys, device)
        except DeviceError as error:
            print(f"# Left out: {error}.")
            continue
        name = re.sub(r"[^A-Za-z0-9]+", "_", device.name)[:28] if names else "main"
        names.append(f"{name}_{len(names)}" if name in names else name)
        table, driver = f"panel.{names[-1]}", driver_name(device)
        of_driver = f", from the driver {driver}" if driver else ""
        print(f"# The device {device.name}{of_driver}, with the steps 0 to {facts.max_step}.")
        print(f'[{table}]\nchip = "{KERNEL}"\n')
        for line in (*_backlight(sys, table, device, others), *_brightness(table, device, facts)):
            print(line)
    if not names:
        raise CommandError(
            "the kernel has no backlight device to use; load its driver, or run `ledbld probe` "
            "with no option to drive the pins"
        )
    print(MORE)


def _backlight(sys: Path, table: str, device: Path, others: list[Path]) -> Iterator[str]:
    # The only device needs no name, and so may get another on another port, board or kernel.
    if kernel_devices(sys) == [device]:
        return
    yield f"[{table}.backlight]\nname = {json.dumps(lasting_name(sys, device))}"
    if others:
        yield "# This screen has several devices, so probe had to choose. If the light does not"
        yield "# change, try another:"
        yield from (f"# name = {json.dumps(other.name)}" for other in others)
    yield ""


def _brightness(table: str, device: Path, facts: DeviceFacts) -> Iterator[str]:
    brightness, usable = Brightness(), review_steps(Kernel(PanelConfig(chip=KERNEL)), facts).usable
    step = int(text_of(device / "brightness") or 0)
    if step < facts.quirks.first_lit:
        return
    percent = 100 * StepLevels(usable, brightness).level_of(step) / brightness.max
    yield f"[{table}.brightness]\ndefault_percent = {percent:g}  # the light as it is now"
    if percent < brightness.restore_min_percent:
        yield f"restore_min_percent = {percent:g}  # so that a boot may give so little"
    yield ""
