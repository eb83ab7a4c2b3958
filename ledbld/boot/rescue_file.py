"""The steps for a `kernel` panel, which are needed only after a start has failed."""

import shlex
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

from ledbld.backend.linux.pwm_backlight import table_of
from ledbld.backend.linux.screens import facts_of, find_kernel_device, kernel_devices, lasting_name
from ledbld.backend.ports import DeviceFacts
from ledbld.backend.quirks import TABLE, quirks_of
from ledbld.boot.steps_file import HEADING, shell_function
from ledbld.chips.chip import Chip
from ledbld.policy.curve import level_at_percent
from ledbld.policy.steps import StepLevels
from ledbld.review.device_steps import review_steps
from ledbld.tree.backlight import pwm_of
from ledbld.tree.devices import pwm_driver
from ledbld.tree.nodes import Tree, TreeError
from ledbld.tree.pwm_bl import PWM_BACKLIGHT, default_max_step, level_table

# For a device whose steps the tree does not give. The script scales a step to the real ones.
USUAL_MAX_STEP = 255


def from_tree(tree: Tree, chip: Chip) -> str:
    """Returns the file's text. It needs no device of the board."""
    pattern = chip.config.device_name or "*"
    return _text(chip, pattern, _facts_in(tree, pattern))


def from_sysfs(sys: Path, chip: Chip) -> str:
    """Returns the file's text on a machine with no tree. Raises DeviceError without the device."""
    name = chip.config.device_name
    device = find_kernel_device(sys, name)
    pattern = name or ("*" if kernel_devices(sys) == [device] else lasting_name(sys, device))
    return _text(chip, pattern, facts_of(sys, device))


def _facts_in(tree: Tree, pattern: str) -> DeviceFacts:
    nodes = tree.compatible_with(PWM_BACKLIGHT)
    if len(meant := [node for node in nodes if fnmatchcase(node.device_name, pattern)]) == 1:
        with suppress(TreeError):
            pwm, levels = pwm_of(tree, meant[0]), level_table(meant[0])
            max_step = levels.max_step if levels else default_max_step(pwm.period_ns)
            table = table_of(meant[0], pwm.period_ns, max_step, pwm_driver(pwm.provider))
            return DeviceFacts(pattern, max_step, False, table, quirks_of(PWM_BACKLIGHT, pattern))
    rows = (row for row in TABLE if row.compatible and tree.compatible_with(row.compatible))
    return DeviceFacts(pattern, USUAL_MAX_STEP, False, None, next(rows, quirks_of("", pattern)))


def _default_step(chip: Chip, facts: DeviceFacts) -> int:
    brightness = chip.config.brightness
    levels = StepLevels(review_steps(chip, facts).usable, brightness)
    return levels.step(level_at_percent(brightness.default_percent, brightness.max))


def _text(chip: Chip, pattern: str, facts: DeviceFacts) -> str:
    linear, other = (_default_step(chip, facts._replace(linear=each)) for each in (True, False))
    # At the package's removal, a light that the daemon has left for the user stays as it is.
    enough_at_removal = "$step" if chip.config.off_at_stop else 1
    ready = [
        f"find_device {shlex.quote(pattern)}",
        f"choose_step {linear} {other} {facts.max_step}",
    ]
    return "".join(
        [
            HEADING,
            shell_function("ready", ready),
            shell_function("claim", []),
            shell_function("is_lit", [f'device_is_lit "$device" $step {enough_at_removal}']),
            shell_function("start", ['light_device "$device" $step']),
            shell_function("stop", []),
        ]
    )
