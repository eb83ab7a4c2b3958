"""`ledbld probe --keep-driver`: a `kernel` panel for each of the kernel's backlight devices."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from ledbld.backend.linux.kernel_device import driver_name, facts_of, kernel_devices
from ledbld.backend.linux.sysfs import SYS, text_of
from ledbld.backend.ports import DeviceError, DeviceFacts
from ledbld.chips.kernel import Kernel
from ledbld.cli.common import CommandError
from ledbld.config.constants import KERNEL, MAX_PANELS
from ledbld.config.schema import Brightness, PanelConfig
from ledbld.policy.steps import StepLevels
from ledbld.review.device_steps import review_steps

# The order in which desktops choose among several devices. The first becomes `main`.
TYPES = ("firmware", "platform", "raw")
MORE = """
# Remove the # from what you want. Leave [keys] out where a desktop handles the keys.
# [panel.main.keys]
# [panel.main.idle]
# dim_s = 120
# off_s = 600"""


def print_panels(sys: Path = SYS) -> None:
    def rank(device: Path) -> int:
        kind = text_of(device / "type")
        return TYPES.index(kind) if kind in TYPES else len(TYPES)

    names: list[str] = []
    for device in sorted(kernel_devices(sys), key=rank)[:MAX_PANELS]:
        try:
            facts = facts_of(sys, device)
        except DeviceError as error:
            print(f"# Left out: {error}.")
            continue
        name = re.sub(r"[^A-Za-z0-9]+", "_", device.name)[:28] if names else "main"
        names.append(f"{name}_{len(names)}" if name in names else name)
        print(*_panel(f"panel.{names[-1]}", device, facts), sep="\n")
    if not names:
        raise CommandError(
            "the kernel has no backlight device to use; load its driver, or run `ledbld probe` "
            "with no option to drive the pins"
        )
    print(MORE.lstrip("\n"))


def _panel(table: str, device: Path, facts: DeviceFacts) -> Iterator[str]:
    yield f"# From the driver {driver_name(device)}, with the steps 0 to {facts.max_step}."
    yield f'[{table}]\nchip = "{KERNEL}"\n'
    yield f"[{table}.backlight]\nname = {json.dumps(device.name)}\n"
    brightness, usable = Brightness(), review_steps(Kernel(PanelConfig(chip=KERNEL)), facts).usable
    level = StepLevels(usable, brightness).level_of(int(text_of(device / "brightness") or 0))
    if (percent := 100 * level / brightness.max) >= brightness.restore_min_percent:
        yield f"[{table}.brightness]\ndefault_percent = {percent:g}  # the light as it is now\n"
