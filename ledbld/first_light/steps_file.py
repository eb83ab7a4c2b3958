"""Generates a panel's .steps file (format 2), which calls functions of systemd/first-light."""

import re
import shlex
from collections.abc import Iterable, Iterator
from math import ceil, floor, inf

from ledbld.backend.linux.iio import STEP_TOLERANCE
from ledbld.backend.linux.node_supply import supply_attribute
from ledbld.backend.linux.sysfs import SYS
from ledbld.base.clock import MS
from ledbld.chips.chip import Chip
from ledbld.config.constants import Role
from ledbld.config.schema import Thermal
from ledbld.first_light.device_paths import DevicePaths
from ledbld.first_light.dry_run import Command, Pause, Recording, Write, record_start

HEADER = "# Written by `ledbld first-light`. An edit here would be overwritten.\nformat=2\n"


def backlight_nodes_in(text: str) -> list[str]:
    """Returns the names of the pwm-backlight nodes whose pins a .steps file drives."""
    # The kernel allows no quote in a node's name.
    return re.findall(r"^ +node_is_free '?([^'\s]+)", text, re.MULTILINE)


def switched_supplies_in(text: str) -> list[str]:
    """Returns the names of the backlight nodes whose supply a .steps file switches."""
    return re.findall(r"^ +supply='?\S*/([^/\s]+)/supply", text, re.MULTILINE)


def _call(*words: object) -> str:
    return shlex.join(map(str, words))


def shell_function(name: str, commands: Iterable[str]) -> str:
    """Returns a shell function that runs `commands` and stops at the first failure."""
    body = " &&\n    ".join(commands)
    return f"\n{name}() {{\n    {body or 'true'}\n}}\n"


def cut_off_function(thermal: Thermal | None) -> str:
    """Returns the optional function `is_too_hot`, or nothing if the panel has no cut-off."""
    if not thermal or thermal.off_c is None:
        return ""
    sensor = ("thermal", thermal.zone, "temp")
    if thermal.hwmon:
        sensor = ("hwmon", thermal.hwmon, f"temp{thermal.channel}_input")
    test = _call("temperature_reaches", *sensor, round(thermal.off_c * 1000))
    return shell_function("is_too_hot", [test])


def steps_file(name: str, chip: Chip, paths: DevicePaths) -> str:
    """Returns the file's text. Raises DeviceError or TreeError if a device is not found."""
    config = chip.config
    ready, claim, drivers = [], [], {}
    aliases: set[str] = set()
    supply = None
    for role, channel in chip.pwm_channels.items():
        pwm = paths.pwm(channel)
        drivers[role] = pwm.driver
        aliases |= pwm.chip.aliases
        ready += [_call("node_is_free", device) for device in pwm.backlights]
        ready.append(_call("has_channel", pwm.chip.path, channel.channel))
        claim.append(_call("claim_pwm", role, pwm.chip.path, channel.channel))
        if pwm.supply and role == chip.dimming_pin and Role.SUPPLY not in config.pins:
            supply = pwm.supply
            claim.append(f"supply={_call(supply_attribute(SYS, supply))}")
    for role, pin in chip.output_pins.items():
        line = paths.line(pin)
        aliases |= line.chip.aliases
        ready.append(_call("has_line", line.chip.path, line.label, line.offset))
        claim.append(_call("claim_line", role, line.chip.path, line.label, line.offset, line.name))
    if analog := config.analog:
        dac, dac_channel = paths.dac(analog), f"out_voltage{analog.channel}"
        aliases |= dac.aliases
        step_nv = analog.step_mv * 1e6
        bounds_nv = floor(step_nv * (1 - STEP_TOLERANCE)), ceil(step_nv / (1 - STEP_TOLERANCE))
        ready.append(_call("dac_step_is_within", dac.path, dac_channel, *bounds_nv))
        claim.append(_call("claim_dac", "dac", dac.path, dac_channel))
    if config.backlight:
        ready.append(_call("backlight_is_on", config.device_name or "*"))
    if config.display:
        ready.append(_call("connector_is_on", config.display.connector))

    recording = record_start(name, chip, drivers, supply)
    into_reset = [command for command in recording.commands[:1] if _is_reset_write(chip, command)]
    return "".join(
        [
            HEADER,
            # The modules for the initramfs. A corrupt device tree must not inject a command here.
            *(f"# driver: {each}\n" for each in sorted(aliases) if re.fullmatch(r"[!-~]+", each)),
            cut_off_function(config.thermal),
            shell_function("ready", dict.fromkeys(ready)),
            shell_function("claim", claim),
            shell_function("is_lit", _is_on_checks(chip, recording)),
            shell_function("start", _start_commands(chip, recording.commands)),
            shell_function("stop", map(_to_shell, into_reset)),
        ]
    )


def _is_reset_write(chip: Chip, command: Command) -> bool:
    return isinstance(command, Write) and command.role == chip.RESET_PIN


def _is_on_checks(chip: Chip, recording: Recording) -> Iterator[str]:
    """Yields the shell commands that test whether the backlight is already on."""
    if pwm := chip.config.pwm:
        polarity = "inversed" if pwm.inverted else "normal"
        yield f'pwm_is_lit "${chip.dimming_pin}" {polarity} {floor(recording.high_fraction * 1e6)}'
    writes = [command for command in recording.commands if isinstance(command, Write)]
    if any(write.what == "node-supply" for write in writes):
        yield '{ [ ! -e "$supply" ] || { get "$supply" && [ "$value" = 1 ]; }; }'
    last_levels = {write.role: write.value for write in writes if write.what == "line"}
    for role, level in last_levels.items():
        yield f'line_is "${role}" {level}'


def _start_commands(chip: Chip, commands: list[Command]) -> list[str]:
    lines = list(map(_to_shell, commands))
    if chip.latches_after_low_ns < inf:
        # The boot script retries the start if the first pulse came too long after reset ended.
        release = max(at for at, each in enumerate(commands) if _is_reset_write(chip, each))
        lines.insert(release, "start_stopwatch")
        lines.append(f"stopwatch_is_within {floor(chip.latches_after_low_ns)}")
    return lines


def _to_shell(command: Command) -> str:
    if isinstance(command, Pause):
        return f"sleep {ceil(command.min_ns / MS) / 1000:.3f}"
    role, what, value = command
    match what:
        case "line":
            return f'set_line "${role}" {value}'
        case "node-supply":
            # Without the module, or with one from before 0.5.0, there is no such attribute.
            return f'{{ [ ! -e "$supply" ] || put "$supply" {value}; }}'
        case "clear":
            return f'clear_pwm "${role}" {value}'
        case "try-enable":
            return f'{{ put "${role}/enable" 1 || true; }}'
        case "dac":
            return f'put "${role}" {value}'
    return f'put "${role}/{what}" {value}'
