"""`ledbld verify`: checks a capture of the chip's pins and prints the result."""

import json
import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from textwrap import fill

from ledbld.base.clock import SECOND, US
from ledbld.bringup.capture.coverage import HIGH_LEVEL_RULE, Coverage, Finding, min_sync_rate_hz
from ledbld.bringup.capture.formats import open_capture
from ledbld.bringup.capture.levels import WireLevels
from ledbld.bringup.capture.measurements import Measurements
from ledbld.bringup.capture.reader import CaptureError, Change, Wire
from ledbld.bringup.capture.rule_checks import RuleChecker, pins_of
from ledbld.bringup.capture.sampling import Sampling, find_sampling, format_hz
from ledbld.chips.catalog import chips_for
from ledbld.chips.chip import Chip
from ledbld.cli.common import CLEAR_LINE, EXIT_FAILED, EXIT_USAGE, CommandError
from ledbld.config.constants import Role
from ledbld.config.errors import suggest
from ledbld.validation.load import load

EXIT_INCONCLUSIVE = 3


def _match_wires(
    wires: list[Wire], pins: Mapping[Role, str], named: Mapping[Role, str], panel_name: str
) -> dict[Wire, Role]:
    """Assigns wires to pins, and returns the pin of each assigned wire.

    `named` holds the user's --pin choices. Any other pin gets the wire that has the pin's name, or
    the alias that `pins` maps it to. The first pin in `pins` is required.
    """
    if not wires:
        raise CaptureError("it has times, but no wire; capture again, and export the PWM too")
    matched: dict[Wire, Role] = {}
    for pin, name in named.items():
        if not (wire := _find_wire(name, wires, panel_name)):
            raise CaptureError(f"it has no wire {name!r}; use one of {_listed(wires)}")
        if any(other.key == wire.key for other in matched):
            raise CaptureError(f"--pin assigns {wire.name} to two pins; give each its own wire")
        matched[wire] = pin

    needed = next(iter(pins))
    for pin, alias in pins.items():
        free = [wire for wire in wires if all(wire.key != other.key for other in matched)]
        if scopes := [wire.scope for wire in matched if matched[wire] == needed]:
            # In a simulation, some other module can have an EN of its own.
            free = [wire for wire in free if wire.scope == scopes[0]]
        if pin not in named:
            wire = _find_wire(pin, free, panel_name) or _find_wire(alias, free, panel_name)
            if wire:
                matched[wire] = pin
            elif pin == needed:
                raise CaptureError(
                    f"no wire is called {pin.upper()}; add --pin {pin}=WIRE, with one of "
                    f"{_listed(wires)}"
                )
    return dict(sorted(matched.items(), key=lambda item: list(pins).index(item[1])))


def _find_wire(name: str, wires: list[Wire], panel_name: str) -> Wire | None:
    """Returns the wire with this name, ignoring case, or None. Raises if it is ambiguous."""
    in_full = [wire for wire in wires if str(wire).lower() == name.lower()]
    found = in_full or [wire for wire in wires if wire.name.lower() == name.lower()]
    # The simulator's traces have a scope for each panel.
    found = [wire for wire in found if wire.scope == panel_name] or found
    if others := [wire for wire in found if wire.key != found[0].key]:
        if str(others[0]).lower() == str(found[0]).lower():
            raise CaptureError(f"two wires are called {str(name)!r}; rename one in the file")
        raise CaptureError(f"{str(name)!r} could be {found[0]} or {others[0]}; name one with --pin")
    return next(iter(found), None)


def _listed(wires: list[Wire]) -> str:
    return f"{', '.join(wire.name for wire in wires):.400}"


@dataclass(frozen=True)
class Options:
    """Options for reading the capture. `wires` maps a pin to the wire named with --pin."""

    wires: Mapping[str, str] = field(default_factory=dict)
    inverted: Collection[str] = ()
    rate_hz: float | None = None
    threshold_v: float | None = None


@dataclass
class _Report:
    """Everything that is reported. `inconclusive` is the reason if the capture is inconclusive."""

    results: Measurements
    wires: Mapping[Wire, Role]
    sampling: Sampling
    levels: Mapping[Role, WireLevels]
    notes: list[str]
    findings: list[Finding]
    inconclusive: str | None


class _Progress:
    """Shows the reading progress on standard error, if that is a terminal."""

    def __init__(self) -> None:
        self._shown = ""
        self._blocks = 0

    def show(self, fraction: float | None) -> None:
        self._blocks += 1
        text = f"{self._blocks // 4} MB" if fraction is None else f"{fraction:.0%}"
        if text != self._shown and self._blocks > 1 and sys.stderr.isatty():
            self._shown = text
            print(f"{CLEAR_LINE}Reading: {text}", end="", file=sys.stderr, flush=True)

    def end(self) -> None:
        if self._shown:
            print(CLEAR_LINE, end="", file=sys.stderr, flush=True)


def verify(
    path: Path, config_path: Path, panel_name: str | None, options: Options, as_json: bool
) -> int:
    """Checks a capture, prints the result and returns the exit status."""
    chips = chips_for(load(config_path))
    panel_name = panel_name or next(iter(chips))
    if not (chip := chips.get(panel_name)):
        fix = suggest(panel_name, chips)
        raise CommandError(f"{config_path} has no panel {panel_name!r}; {fix}", EXIT_USAGE)
    try:
        report = _check_capture(path, chip, panel_name, options)
    except CaptureError as error:
        raise CommandError(f"{path}: {error}", EXIT_USAGE) from error
    if as_json:
        print(json.dumps(_as_json(report), indent=2))
    else:
        print(*_as_lines(report, chip), sep="\n")
    if report.results.violations:
        return EXIT_FAILED
    return EXIT_INCONCLUSIVE if report.inconclusive else 0


def _check_capture(path: Path, chip: Chip, panel_name: str, options: Options) -> _Report:
    """Reads the capture, and checks its timing and any voltages against the chip's rules."""
    # These two wire names are accepted for every chip.
    aliases = {chip.dimming_pin: "pwm", chip.RESET_PIN: "en"}
    pins = {pin: aliases.get(pin, pin) for pin in pins_of(chip)}
    by_name = {name: pin for pin, name in pins.items()} | {pin: pin for pin in pins}
    for name in {*options.wires, *options.inverted} - by_name.keys():
        fix = suggest(name, pins)
        raise CommandError(f"no rule of this panel refers to a pin {name!r}; {fix}", EXIT_USAGE)
    named = {by_name[name]: wire for name, wire in options.wires.items()}
    inverted = {by_name[name] for name in options.inverted}

    progress = _Progress()
    try:
        with open_capture(path, options.rate_hz, options.threshold_v, progress.show) as reader:
            wires = _match_wires(reader.wires, pins, named, panel_name)
            changes = reader.changes(wires)
            if options.threshold_v is not None and not reader.levels:
                raise CaptureError("it holds no voltages; leave out --threshold")
            changes, sampling = find_sampling(changes, reader, options.rate_hz)
            check_sync = sampling.rate_hz >= min_sync_rate_hz(chip)
            checker = RuleChecker(chip, sampling.sample_ns, check_sync)
            results = checker.run(_invert(changes, inverted) if inverted else changes)
    finally:
        progress.end()

    # A later part of the file may have had a coarser resolution.
    sampling = sampling.no_finer_than(reader.resolution_ns)
    notes = list(reader.notes)
    # The probe of an inverted wire is not on the chip's pin.
    chip_levels = {pin: levels for pin, levels in reader.levels.items() if pin not in inverted}
    for pin, levels in chip_levels.items():
        min_high_v = chip.min_high_v(pin)
        if levels.in_volts and levels.is_ever_high and levels.high < min_high_v:
            results.add_violation(HIGH_LEVEL_RULE, results.first_high_ns.get(pin, 0))
            notes.append(
                f"A high on {pin.upper()} is {levels.high:.2f} V, under the chip's input "
                f"threshold of {min_high_v:g} V. Check the probe's factor, or add a level shifter."
            )
        elif levels.in_volts and 0 < min_high_v <= levels.low < levels.high:
            results.add_violation(HIGH_LEVEL_RULE, results.first_high_ns.get(pin, 0))
            notes.append(
                f"A low on {pin.upper()} is {levels.low:.2f} V, which the chip takes for a high. "
                "Check the probe's ground, and what pulls the pin up."
            )
    coverage = Coverage(chip, results, sampling, wires.values(), chip_levels)
    reason = coverage.why_inconclusive()
    return _Report(results, wires, sampling, reader.levels, notes, coverage.findings, reason)


def _invert(changes: Iterator[Change], pins: Collection[Role]) -> Iterator[Change]:
    for time_ns, pin, level in changes:
        yield time_ns, pin, not level if pin in pins and level is not None else level


def _resolution(report: _Report, finding: Finding) -> str:
    """Returns the resolution with which a rule was checked. Voltages are rounded to 0.01 V."""
    return "0.01 V" if finding.rule == HIGH_LEVEL_RULE else f"{report.sampling.sample_ns} ns"


def _as_json(report: _Report) -> dict[str, object]:
    results = report.results
    return {
        "wires": {pin: wire.name for wire, pin in report.wires.items()},
        "sample_period_ns": report.sampling.sample_ns,
        "voltages": {
            pin: dict(zip(("low_v", "high_v", "threshold_v", "in_volts"), levels, strict=True))
            for pin, levels in report.levels.items()
        },
        "pulses": results.pulses,
        "pulses_in_reset": results.pulses_in_reset,
        "doubtful_pulses": results.marginal_pulses,
        "shortest_on_ns": None if results.shortest_on_ns == inf else results.shortest_on_ns,
        "shortest_off_ns": None if results.shortest_off_ns == inf else results.shortest_off_ns,
        "violations": [
            {"rule": rule, "count": violation.count, "first_ns": violation.first_ns}
            for rule, violation in results.violations.items()
        ],
        "judged": [
            {"rule": each.rule, "measured": each.measured, "within": _resolution(report, each)}
            for each in report.findings
            if not each.needs
        ],
        "not_judged": [
            {"rule": each.rule, "needs": each.needs} for each in report.findings if each.needs
        ],
        "unproven": report.inconclusive,
        "notes": report.notes,
    }


def _as_lines(report: _Report, chip: Chip) -> Iterator[str]:
    results, sampling = report.results, report.sampling
    yield f"{chip.config.chip}, to within a sample of {sampling.sample_ns} ns"
    if sampling.inferred:
        yield f"  the file states no sample rate; its edges fit {format_hz(sampling.rate_hz)}"
    yield "  wires: " + ", ".join(
        f"{pin.upper()} on {wire.name}" for wire, pin in report.wires.items()
    )
    for pin, (low, high, threshold, in_volts) in report.levels.items():
        unit = " V" if in_volts else ""
        levels = f"{low:.2f} to {high:.2f}" if low < high else f"steady at {low:.2f}"
        levels += unit or " in no known unit"
        yield f"  {pin.upper()}: {levels}, with the threshold at {threshold:.2f}{unit}"
    for note in report.notes:
        yield fill(note, 100, initial_indent="  note: ", subsequent_indent=" " * 4)
    for each in report.findings:
        if not each.needs:
            yield f"  judged {each.rule}, to within {_resolution(report, each)}: {each.measured}"
    for needs in dict.fromkeys(each.needs for each in report.findings if each.needs):
        rules = ", ".join(each.rule for each in report.findings if each.needs == needs)
        yield f"  not judged without {needs}: {rules}"
    yield f"  pulses: {results.pulses}"
    if results.pulses_in_reset:
        yield f"  pulses in reset, which are not judged: {results.pulses_in_reset}"
    for part, width_ns in (("on", results.shortest_on_ns), ("off", results.shortest_off_ns)):
        if width_ns < inf:
            yield f"  shortest {part}: {width_ns / US:.3f} µs"
    if results.marginal_pulses:
        advice = "sample faster to be sure"
        yield f"  {results.marginal_pulses} pulses are short by less than a sample; {advice}"
    for rule, violation in results.violations.items():
        yield f"{rule}: {violation.count}, the first at {violation.first_ns / SECOND:.9f} s"
    if not results.violations:
        reason = report.inconclusive
        yield f"Nothing is proved: {reason}." if reason else "No rule is broken."
