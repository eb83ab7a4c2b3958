"""Generates the .rescue file of a `kernel` panel.

The boot script runs it to turn the kernel backlight device on after the daemon has failed to
start, or when the package is removed. In the script's names, a "step" is a raw brightness value.
"""

import shlex
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

from ledbld.backend.backlight_quirks import QUIRKS, quirks_of
from ledbld.backend.linux.backlight_discovery import (
    backlight_info,
    find_backlight,
    list_backlights,
    stable_name,
)
from ledbld.backend.linux.pwm_backlight import table_of
from ledbld.backend.ports import BacklightInfo
from ledbld.chips.chip import Chip
from ledbld.devicetree.lookup import pwm_driver
from ledbld.devicetree.nodes import Node, Tree, TreeError
from ledbld.devicetree.pwm_backlight import PWM_BACKLIGHT, default_max_raw, level_table, pwm_of
from ledbld.first_light.steps_file import HEADER, cut_off_function, shell_function
from ledbld.output.usable_range import usable_range
from ledbld.policy.curve import level_at_percent
from ledbld.policy.raw_levels import RawLevels

# The max_brightness assumed when the device tree does not give it. The boot script scales the raw
# value to the device's real range.
ASSUMED_MAX_RAW = 255


def from_tree(tree: Tree, chip: Chip) -> str:
    """Returns the file's text, generated from the device tree alone."""
    pattern = chip.config.device_name or "*"
    any_device = BacklightInfo(pattern, ASSUMED_MAX_RAW, False, None, quirks_of("", pattern))
    choices = [_select_raw(chip, any_device)]
    for row in (row for row in QUIRKS if row.first_visible > 1 or row.default_floor_percent):
        choice = _select_raw(chip, any_device._replace(quirks=row))
        choices.append(f"{{ ! has_driver {row.driver} || {choice}; }}")
    for node in tree.compatible_with(PWM_BACKLIGHT):
        with suppress(TreeError):
            if fnmatchcase(node.device_name, pattern):
                is_other = f'[ "${{device##*/}}" != {shlex.quote(node.device_name)} ]'
                choices.append(f"{{ {is_other} || {_select_raw(chip, _node_info(tree, node))}; }}")
    return _text(chip, pattern, choices)


def from_sysfs(sys: Path, chip: Chip) -> str:
    """Returns the file's text on a machine with no device tree.

    Raises DeviceError if the kernel backlight device is missing.
    """
    name = chip.config.device_name
    device = find_backlight(sys, name)
    pattern = name or ("*" if list_backlights(sys) == [device] else stable_name(sys, device))
    return _text(chip, pattern, [_select_raw(chip, backlight_info(sys, device))])


def _node_info(tree: Tree, node: Node) -> BacklightInfo:
    """Describes the backlight device that the kernel will create for a pwm-backlight node."""
    pwm, levels = pwm_of(tree, node), level_table(node)
    max_raw = levels.max_raw if levels else default_max_raw(pwm.period_ns)
    table = table_of(node, pwm.period_ns, max_raw, pwm_driver(pwm.provider))
    quirks = quirks_of(PWM_BACKLIGHT, node.name)
    return BacklightInfo(node.device_name, max_raw, False, table, quirks)


def _select_raw(chip: Chip, info: BacklightInfo) -> str:
    """Returns the command that selects the default level's raw value, for either sysfs `scale`."""
    brightness = chip.config.brightness
    level = level_at_percent(brightness.default_percent, brightness.max)
    ranges = (usable_range(chip, info._replace(linear=linear)).usable for linear in (True, False))
    if_linear, if_nonlinear = (RawLevels(each, brightness).raw_value(level) for each in ranges)
    return f"choose_step {if_linear} {if_nonlinear} {info.max_raw}"


def _text(chip: Chip, pattern: str, choices: list[str]) -> str:
    # When the package is removed, keep any non-zero brightness that the daemon left on purpose.
    min_at_removal = "$step" if chip.config.off_at_stop else 1
    ready = [f"find_device {shlex.quote(pattern)}", *choices]
    return "".join(
        [
            HEADER,
            cut_off_function(chip.config.thermal),
            shell_function("ready", ready),
            shell_function("claim", []),
            shell_function("is_lit", [f'device_is_lit "$device" $step {min_at_removal}']),
            shell_function("start", ['light_device "$device" $step']),
            shell_function("stop", []),
        ]
    )
