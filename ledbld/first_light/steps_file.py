"""One panel's file of steps, format 2. It calls the functions of systemd/first-light."""

import re
import shlex
from collections.abc import Iterable, Iterator
from math import ceil, floor, inf

from ledbld.backend.linux.iio import STEP_TOLERANCE
from ledbld.base.clock import MS
from ledbld.chips.chip import Chip
from ledbld.first_light.device_paths import Places
from ledbld.first_light.dry_run import Pause, Recording, Step, Write, record_start

HEADING = "# Written by `ledbld first-light`. An edit here would be overwritten.\nformat=2\n"


def nodes_in(text: str) -> list[str]:
    """Returns the names of the pwm-backlight nodes whose panel these steps light."""
    # The kernel allows no quote in a node's name.
    return re.findall(r"^ +node_is_free '?([^'\s]+)", text, re.MULTILINE)


def _call(*words: object) -> str:
    return shlex.join(map(str, words))


def shell_function(name: str, commands: Iterable[str]) -> str:
    body = " &&\n    ".join(commands)
    return f"\n{name}() {{\n    {body or 'true'}\n}}\n"


def steps_file(name: str, chip: Chip, places: Places) -> str:
    """Returns the file's text. Raises what `places` raises for a device that it lacks."""
    config = chip.config
    ready, claim, drivers = [], [], {}
    aliases: set[str] = set()
    for role, channel in chip.pwm_channels.items():
        pwm = places.pwm(channel)
        drivers[role] = pwm.driver
        aliases |= pwm.chip.aliases
        ready += [_call("node_is_free", device) for device in pwm.backlights]
        ready.append(_call("has_channel", pwm.chip.path, channel.channel))
        claim.append(_call("claim_pwm", role, pwm.chip.path, channel.channel))
    for role, pin in chip.output_pins.items():
        line = places.line(pin)
        aliases |= line.chip.aliases
        ready.append(_call("has_line", line.chip.path, line.label, line.offset))
        claim.append(_call("claim_line", role, line.chip.path, line.label, line.offset, line.name))
    if analog := config.analog:
        dac, dac_channel = places.dac(analog), f"out_voltage{analog.channel}"
        aliases |= dac.aliases
        step_nv = analog.step_mv * 1e6
        bounds_nv = floor(step_nv * (1 - STEP_TOLERANCE)), ceil(step_nv / (1 - STEP_TOLERANCE))
        ready.append(_call("dac_step_is_within", dac.path, dac_channel, *bounds_nv))
        claim.append(_call("claim_dac", "dac", dac.path, dac_channel))
    if config.backlight:
        ready.append(_call("backlight_is_on", config.device_name or "*"))
    if config.display:
        ready.append(_call("connector_is_on", config.display.connector))

    recording = record_start(name, chip, drivers)
    into_reset = [step for step in recording.steps[:1] if _is_reset_write(chip, step)]
    return "".join(
        [
            HEADING,
            # For the initramfs. A damaged tree must not put a command into this file.
            *(f"# driver: {each}\n" for each in sorted(aliases) if re.fullmatch(r"[!-~]+", each)),
            shell_function("ready", dict.fromkeys(ready)),
            shell_function("claim", claim),
            shell_function("is_lit", _lit_checks(chip, recording)),
            shell_function("start", _start_commands(chip, recording.steps)),
            shell_function("stop", map(_command, into_reset)),
        ]
    )


def _is_reset_write(chip: Chip, step: Step) -> bool:
    return isinstance(step, Write) and step.role == chip.RESET_PIN


def _lit_checks(chip: Chip, recording: Recording) -> Iterator[str]:
    if pwm := chip.config.pwm:
        polarity = "inversed" if pwm.inverted else "normal"
        yield f'pwm_is_lit "${chip.dimming_pin}" {polarity} {floor(recording.share * 1e6)}'
    writes = (step for step in recording.steps if isinstance(step, Write))
    last_levels = {write.role: write.value for write in writes if write.what == "line"}
    for role, level in last_levels.items():
        yield f'line_is "${role}" {level}'


def _start_commands(chip: Chip, steps: list[Step]) -> list[str]:
    commands = list(map(_command, steps))
    if chip.latches_after_low_ns < inf:
        # The script repeats a start whose first pulse came too long after the reset's end.
        release = max(place for place, step in enumerate(steps) if _is_reset_write(chip, step))
        commands.insert(release, "start_stopwatch")
        commands.append(f"stopwatch_is_within {floor(chip.latches_after_low_ns)}")
    return commands


def _command(step: Step) -> str:
    if isinstance(step, Pause):
        return f"sleep {ceil(step.least_ns / MS) / 1000:.3f}"
    role, what, value = step
    match what:
        case "line":
            return f'set_line "${role}" {value}'
        case "clear":
            return f'clear_pwm "${role}" {value}'
        case "try-enable":
            return f'{{ put "${role}/enable" 1 || true; }}'
        case "dac":
            return f'put "${role}" {value}'
    return f'put "${role}/{what}" {value}'
