"""Checks a configuration that matches the schema for chip limits and resource conflicts."""

import re
from collections.abc import Hashable, Iterator
from itertools import chain, islice
from pathlib import Path

from ledbld.base.dbus_api import panel_path
from ledbld.chips.catalog import FAMILIES, chip_for, chips_for
from ledbld.chips.chip import Chip, Quantity
from ledbld.config.constants import GENERIC, KERNEL, Role
from ledbld.config.errors import MAX_PROBLEMS, ConfigError, suggest
from ledbld.config.schema import Config, PanelConfig
from ledbld.output.modulation import NoRealTimesError, configured_mixer
from ledbld.policy.waveform import NoWaveformError
from ledbld.pwm.catalog import CONTROLLERS
from ledbld.validation.catalog import KERNEL_OWNS_PINS, design_of
from ledbld.validation.design import Problem

_NIGHT_LINE = ".night.line"
# The placeholders that `ledbld probe` writes for names that it cannot determine.
_PLACEHOLDERS = r"THE-(PWM-CHIP|CONNECTOR|LINE-ON-\w+)"
_FAMILY_KEYS = sorted({key for family in FAMILIES.values() for key in family.OPTIONAL_KEYS})


def check_rules(path: Path, config: Config) -> Config:
    """Returns `config`, or raises ConfigError. `path` is used only in error messages."""
    if found := _problems(config):
        raise ConfigError(path, found)
    return config


def _problems(config: Config) -> list[str]:
    # Waveforms can be calculated only if everything else is valid.
    return list(islice(_config_problems(config), MAX_PROBLEMS + 1)) or [
        f"panel.{name}.{key}: {text}"
        for name, chip in chips_for(config).items()
        for key, text in _waveform_problems(chip)
    ]


def _config_problems(config: Config) -> Iterator[str]:
    """Yields each panel's own problems, and each resource that is used twice."""
    users: dict[Hashable, str] = {}
    for name, panel in config.panel.items():
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,32}", name):
            yield f"panel.{name!r}: name a panel with 1 to 32 ASCII letters, digits, _ and -"
        for key, text in _panel_problems(panel):
            yield f"panel.{name}.{key}: {text}"
        for suffix, resource in _resources(name, panel):
            key = f"panel.{name}{suffix}"
            first = users.setdefault(resource, key)
            # Panels may share a night line, such as a vehicle's headlight signal.
            if first != key and not (suffix == _NIGHT_LINE and first.endswith(_NIGHT_LINE)):
                yield f"{key}: {resource} is already used by {first}; give each its own"


def _resources(name: str, panel: PanelConfig) -> Iterator[tuple[str, str]]:
    """Yields (key suffix, description) for each resource that the panel needs exclusively."""
    yield "", f"the D-Bus path {panel_path(name)}"
    for role, pin in panel.pins.items():
        if pin.tied is None:
            yield f".pins.{role}", str(pin)
    for key, pwm in (("pwm", panel.pwm), ("sync", panel.sync)):
        if pwm:
            yield f".{key}", f"PWM channel {pwm.channel} of {pwm.chip!r}"
    if panel.night and panel.night.line:
        yield _NIGHT_LINE, str(panel.night.line)
    if panel.analog:
        yield ".analog", f"DAC channel {panel.analog.channel} of {panel.analog.device!r}"
    if panel.backlight or panel.chip == KERNEL:
        named = panel.device_name
        yield ".backlight", f"the backlight {named!r}" if named else "the unnamed backlight"
    if panel.uleds and panel.uleds.name:
        yield ".uleds", f"the LED name {panel.uleds.name!r}"


def _panel_problems(panel: PanelConfig) -> list[Problem]:
    if panel.chip not in FAMILIES:
        return [Problem("chip", f"unknown part {panel.chip!r}; {_suggest_part(panel.chip)}")]
    chip = chip_for(panel)
    # Each stage assumes that the earlier ones found no problem.
    named = chain(_key_problems(chip), _pin_problems(chip), _board_problems(chip))
    return (
        list(islice(named, MAX_PROBLEMS + 1))
        or list(design_of(chip).problems())
        or list(_pwm_problems(chip))
    )


def _suggest_part(name: str) -> str:
    """Returns the fix for an unknown part. A similar number is another chip, with other limits."""
    digits = re.findall(r"\d", name)[:4]
    same_chip = [part for part in FAMILIES if re.findall(r"\d", part)[: len(digits) or 4] == digits]
    if same_chip and (hint := suggest(name, same_chip)).startswith("did you mean"):
        return hint
    rohm_parts = ", ".join(part for part in FAMILIES if part not in (GENERIC, KERNEL))
    return f"for any chip but {rohm_parts}, use {GENERIC} with its [limits], or {KERNEL}"


def _key_problems(chip: Chip) -> Iterator[Problem]:
    """Yields problems with missing, conflicting or inapplicable keys, and with invalid names."""
    config = chip.config
    for key in _FAMILY_KEYS:
        if getattr(config, key) is not None and key not in chip.OPTIONAL_KEYS:
            reason = f"does not apply to the {config.chip}"
            yield Problem(
                key, f"{KERNEL_OWNS_PINS if config.chip == KERNEL else reason}; remove it"
            )
    if config.timing.enable_delay_ms is not None:
        if config.chip != GENERIC:
            reason = f"starts the PWM first, but the {config.chip} must be enabled before its PWM"
            reason = KERNEL_OWNS_PINS if config.chip == KERNEL else reason
            yield Problem("timing.enable_delay_ms", f"{reason}; remove it")
        elif config.timing.pwm_delay_ms:
            reason = "starts the PWM first, and pwm_delay_ms starts it last"
            yield Problem("timing.enable_delay_ms", f"{reason}; remove one of them")
    for key, pwm in (("pwm", config.pwm), ("sync", config.sync)):
        if pwm and pwm.controller and pwm.controller not in CONTROLLERS:
            fix = suggest(pwm.controller, CONTROLLERS)
            yield Problem(f"{key}.controller", f"unknown controller {pwm.controller!r}; {fix}")
    names = {"pwm.chip": config.pwm.chip if config.pwm else ""}
    names |= {f"pins.{role}": str(pin.line) for role, pin in config.pins.items()}
    names["display.connector"] = config.display.connector if config.display else ""
    for key, name in names.items():
        if re.fullmatch(_PLACEHOLDERS, name):
            fix = "replace it with the name that `ledbld probe` lists on the board"
            yield Problem(key, f"found {name!r}, which is a placeholder; {fix}")
    if "backlight" in config.inputs and set(config.device_name or "") & set("*?"):
        yield Problem("backlight.name", "ledbld_bl cannot use a name pattern; write it out in full")
    if "backlight" in config.inputs and config.display:
        yield Problem("display", "[backlight] already follows the display; remove one of them")
    if not (config.pwm or config.analog or config.chip == KERNEL):
        yield Problem("pwm", "missing; add the table, with chip, channel and frequency_hz")


def _pin_problems(chip: Chip) -> Iterator[Problem]:
    pins = chip.config.pins
    known = (chip.RESET_PIN, Role.SUPPLY, *chip.STRAP_PINS, *chip.FAULT_PINS)
    for role, pin in pins.items():
        key = f"pins.{role}"
        if role not in known:
            yield Problem(key, f"the {chip.config.chip} has no such pin; {suggest(role, known)}")
        elif pin.bias and role not in chip.FAULT_PINS:
            yield Problem(f"{key}.bias", "applies to inputs only; remove it")
        elif pin.tied is None:
            continue
        elif role == chip.RESET_PIN and chip.NEEDS_RESET_PIN:
            yield Problem(
                key,
                "cannot be tied off: only this pin turns the backlight off safely and clears a "
                "fault; wire it to a GPIO line and name that line",
            )
        elif role in chip.FAULT_PINS or (role in (Role.SUPPLY, chip.RESET_PIN) and not pin.tied):
            yield Problem(key, "has no effect when tied off; name its GPIO line, or remove the key")
    if chip.NEEDS_RESET_PIN and chip.RESET_PIN not in pins:
        yield Problem(f"pins.{chip.RESET_PIN}", "missing; name the GPIO line that drives it")


def _board_problems(chip: Chip) -> Iterator[Problem]:
    for name, value in chip.config.board.items():
        key, allowed = f"board.{name}", chip.BOARD_KEYS.get(name)
        if not chip.BOARD_KEYS:
            yield Problem(key, "there is no design review for this chip; remove the table")
        elif allowed is None:
            yield Problem(key, f"unknown key for this chip; {suggest(name, chip.BOARD_KEYS)}")
        elif not isinstance(allowed, Quantity):
            if value not in allowed:
                yield Problem(key, f"found {value!r}; this chip allows {', '.join(allowed)}")
        elif isinstance(value, str) or (allowed.whole and value % 1):
            kind = "whole" if allowed.whole else "plain"
            yield Problem(key, f"found {value!r}; write a {kind} number, with no quotes or unit")
        elif not allowed.low <= value <= allowed.high:
            yield Problem(
                key,
                f"found {value:g}, outside what the {chip.config.chip} allows; use "
                f"{allowed.low:g} to {allowed.high:g}",
            )


def _pwm_problems(chip: Chip) -> Iterator[Problem]:
    if not (pwm := chip.config.pwm):
        return
    low_hz, high_hz = chip.limits.min_frequency_hz, chip.limits.max_frequency_hz
    pin = f"{chip.dimming_pin.upper()} of the {chip.config.chip}"
    if not low_hz <= pwm.frequency_hz <= high_hz:
        yield Problem(
            "pwm.frequency_hz",
            f"found {pwm.frequency_hz:g}, but {pin} takes {low_hz:.9g} to {high_hz:.9g} Hz; "
            "choose a frequency in that range",
        )
    elif pwm.min_frequency_hz and not low_hz <= pwm.min_frequency_hz <= pwm.frequency_hz:
        yield Problem(
            "pwm.min_frequency_hz",
            f"found {pwm.min_frequency_hz:g}; use from {low_hz:.9g}, the limit for {pin}, up to "
            f"frequency_hz, {pwm.frequency_hz:g}",
        )


def _waveform_problems(chip: Chip) -> Iterator[Problem]:
    """Yields a problem if the PWM controller is described inconsistently or cannot be used."""
    if not (pwm := chip.config.pwm):
        return
    for other in (neighbour.config.pwm for neighbour in chip.neighbours):
        if other and (other.controller, other.clock_hz) != (pwm.controller, pwm.clock_hz):
            yield Problem(
                "pwm.controller",
                f"another panel describes PWM chip {pwm.chip!r} differently; give both the same "
                "controller and clock_hz",
            )
            return
    try:
        configured_mixer(chip)
    except NoRealTimesError as error:
        yield Problem("pwm.controller", str(error))
    except NoWaveformError:
        yield Problem(
            "pwm.clock_hz" if pwm.controller else "pwm.resolution_ns",
            f"a counter this coarse makes no waveform of {chip.limits.min_frequency_hz:g} Hz or "
            f"more for {chip.dimming_pin.upper()} of the {chip.config.chip}; check the value, or "
            "use a faster counter",
        )
