"""The steps for a `kernel` panel, which are needed only after a start has failed."""

import shlex
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

from ledbld.backend.backlight_quirks import TABLE, quirks_of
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
from ledbld.first_light.steps_file import HEADING, shell_function
from ledbld.output.usable_range import usable_range
from ledbld.policy.curve import level_at_percent
from ledbld.policy.raw_levels import RawLevels

# For a device whose steps the tree does not give. The script scales a step to the real ones.
USUAL_MAX_STEP = 255


def from_tree(tree: Tree, chip: Chip) -> str:
    """Returns the file's text. It needs no device of the board."""
    pattern = chip.config.device_name or "*"
    any_device = BacklightInfo(pattern, USUAL_MAX_STEP, False, None, quirks_of("", pattern))
    choices = [_choose_step(chip, any_device)]
    for row in (row for row in TABLE if row.first_visible > 1):
        choice = _choose_step(chip, any_device._replace(quirks=row))
        choices.append(f"{{ ! has_driver {row.driver} || {choice}; }}")
    for node in tree.compatible_with(PWM_BACKLIGHT):
        with suppress(TreeError):
            if fnmatchcase(node.device_name, pattern):
                is_another = f'[ "${{device##*/}}" != {shlex.quote(node.device_name)} ]'
                choices.append(
                    f"{{ {is_another} || {_choose_step(chip, _facts_of(tree, node))}; }}"
                )
    return _text(chip, pattern, choices)


def from_sysfs(sys: Path, chip: Chip) -> str:
    """Returns the file's text on a machine with no tree. Raises DeviceError without the device."""
    name = chip.config.device_name
    device = find_backlight(sys, name)
    pattern = name or ("*" if list_backlights(sys) == [device] else stable_name(sys, device))
    return _text(chip, pattern, [_choose_step(chip, backlight_info(sys, device))])


def _facts_of(tree: Tree, node: Node) -> BacklightInfo:
    pwm, levels = pwm_of(tree, node), level_table(node)
    max_raw = levels.max_raw if levels else default_max_raw(pwm.period_ns)
    table = table_of(node, pwm.period_ns, max_raw, pwm_driver(pwm.provider))
    return BacklightInfo(
        node.device_name, max_raw, False, table, quirks_of(PWM_BACKLIGHT, node.name)
    )


def _choose_step(chip: Chip, facts: BacklightInfo) -> str:
    """Returns the command that gives the default level's step, whichever `scale` the device has."""
    brightness = chip.config.brightness
    level = level_at_percent(brightness.default_percent, brightness.max)
    if_linear, if_not = (
        RawLevels(usable_range(chip, facts._replace(linear=linear)).usable, brightness).step(level)
        for linear in (True, False)
    )
    return f"choose_step {if_linear} {if_not} {facts.max_raw}"


def _text(chip: Chip, pattern: str, choices: list[str]) -> str:
    # At the package's removal, a light that the daemon has left for the user stays as it is.
    enough_at_removal = "$step" if chip.config.off_at_stop else 1
    ready = [f"find_device {shlex.quote(pattern)}", *choices]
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
