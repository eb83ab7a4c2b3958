"""One panel's file of steps, format 1. It calls the functions of systemd/first-light."""

import re
import shlex
from collections.abc import Iterable, Iterator
from math import ceil, floor, inf
from pathlib import Path

from ledbld.backend.linux.gpiochips import FoundLine, all_lines, find_line
from ledbld.backend.linux.iio import find_dac
from ledbld.backend.linux.kernel_device import facts_of
from ledbld.backend.linux.pwm import find_pwm_chip, kernel_driver
from ledbld.backend.linux.pwm_backlight import disabled_nodes_using, nodes_using
from ledbld.backend.linux.screens import find_kernel_device, kernel_devices, lasting_name
from ledbld.backend.ports import DeviceError
from ledbld.base.clock import MS
from ledbld.boot.recording import Pause, Recording, Step, Write, record_start
from ledbld.chips.chip import Chip
from ledbld.policy.curve import level_at_percent
from ledbld.policy.steps import StepLevels
from ledbld.review.device_steps import review_steps

HEADING = "# Written by `ledbld first-light`. An edit here would be overwritten.\nformat=1\n"


def nodes_in(text: str) -> list[str]:
    """Returns the names of the pwm-backlight nodes whose panel these steps light."""
    return [shlex.split(name)[0] for name in re.findall(r"node_is_free (\S+)", text)]


def _call(*words: object) -> str:
    return shlex.join(map(str, words))


def _glob(pattern: Path) -> str:
    """Quotes a path for the shell, but not its wildcards."""
    parts = re.split(r"([*?])", str(pattern))
    return "".join(part if part in ("", "*", "?") else shlex.quote(part) for part in parts)


def _function(name: str, commands: Iterable[str]) -> str:
    body = " &&\n    ".join(commands)
    return f"\n{name}() {{\n    {body or 'true'}\n}}\n"


def _gpio_device(sys: Path, line: FoundLine) -> Path:
    """Returns the device that has the line's chip. With the label, it has to tell the chip."""

    def parent(of: FoundLine) -> Path:
        return (sys / "bus/gpio/devices" / of.path.name).resolve().parent

    namesakes = {other.path: other for other in all_lines()[0] if other.label == line.label}
    if sum(parent(other) == parent(line) for other in namesakes.values()) > 1:
        raise DeviceError(
            f"several GPIO chips of one device are called {line.label!r}, and sysfs cannot tell "
            "them apart; give them labels of their own in the driver or the device tree"
        )
    return parent(line)


def steps_file(sys: Path, name: str, chip: Chip) -> str:
    """Returns the file's text. Raises DeviceError if this machine lacks one of the devices."""
    config = chip.config
    ready, claim, drivers = [], [], {}
    for role, channel in chip.pwm_channels.items():
        pwm_chip = find_pwm_chip(sys, channel)
        device, drivers[role] = (pwm_chip / "device").resolve(), kernel_driver(pwm_chip)
        nodes = nodes_using(sys, pwm_chip, channel.channel)
        # If the overlay is removed, the kernel's driver needs the pins again.
        nodes += disabled_nodes_using(sys, pwm_chip, channel.channel)
        ready += [_call("node_is_free", node.name) for node in nodes]
        ready.append(_call("find_pwm_chip", device))
        claim.append(_call("claim_pwm", role, device, channel.channel))
    for role, pin in chip.output_pins.items():
        line = find_line(pin)
        gpio_chip = _gpio_device(sys, line), line.label
        ready.append(_call("find_gpio_chip", *gpio_chip))
        claim.append(_call("claim_line", role, *gpio_chip, line.info.offset, line.info.name or ""))
    if config.analog:
        dac, dac_channel = find_dac(sys, config.analog)
        ready.append(_call("find_dac", dac.parent))
        claim.append(_call("claim_dac", "dac", dac.parent, dac_channel))
    if config.backlight:
        ready.append(_call("backlight_is_on", config.device_name or "*"))
    if config.display:
        ready.append(_call("connector_is_on", config.display.connector))

    recording = record_start(name, chip, drivers)
    into_reset = [step for step in recording.steps[:1] if _is_reset_write(chip, step)]
    return "".join(
        [
            HEADING,
            _function("ready", dict.fromkeys(ready)),
            _function("claim", claim),
            _function("is_lit", _lit_checks(chip, recording)),
            _function("start", _start_commands(chip, recording.steps)),
            _function("stop", map(_command, into_reset)),
        ]
    )


def rescue_file(sys: Path, chip: Chip) -> str:
    """Returns the steps for a `kernel` panel, which are needed only after a start has failed."""
    config = chip.config
    device = find_kernel_device(sys, config.device_name)
    levels = StepLevels(review_steps(chip, facts_of(sys, device)).usable, config.brightness)
    step = levels.step(level_at_percent(config.brightness.default_percent, config.brightness.max))
    alone = kernel_devices(sys) == [device]
    pattern = config.device_name or ("*" if alone else lasting_name(sys, device))
    # At the package's removal, a light that the daemon has left for the user stays as it is.
    enough_at_removal = step if config.off_at_stop else 1
    return "".join(
        [
            HEADING,
            _function("ready", [f"first_of {_glob(device.parent / pattern)}", "device=$found"]),
            _function("claim", []),
            _function("is_lit", [f'device_is_lit "$device" {step} {enough_at_removal}']),
            _function("start", [f'light_device "$device" {step}']),
            _function("stop", []),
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
