"""`ledbld verify`."""

import json
import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from textwrap import fill

from ledbld.base.clock import SECOND, US
from ledbld.bringup.capture.coverage import WEAK_HIGH, Coverage, Finding, least_sync_rate_hz
from ledbld.bringup.capture.file import opened
from ledbld.bringup.capture.levels import WireLevels
from ledbld.bringup.capture.rule_checks import RuleChecker, pins_of
from ledbld.bringup.capture.sampling import Sampling, find_sampling, hertz
from ledbld.bringup.capture.source import CaptureError, Change, Wire
from ledbld.bringup.capture.verdict import Verdict
from ledbld.chips.catalog import chips_for
from ledbld.chips.chip import Chip
from ledbld.cli.common import CLEAR_LINE, EXIT_FAILED, EXIT_USAGE, CommandError
from ledbld.config.errors import suggest
from ledbld.validation.load import load

EXIT_UNPROVEN = 3


def match_wires(
    wires: list[Wire], pins: Mapping[str, str], named: Mapping[str, str], panel_name: str
) -> dict[Wire, str]:
    """Returns the pin of each wire that has one.

    `named` holds the user's choices. Any other pin takes a wire with its own name, or with its
    other name in `pins`. The first pin must be found.
    """
    if not wires:
        raise CaptureError("it holds times, but no wire; capture again, and export the PWM too")
    matched: dict[Wire, str] = {}
    for pin, name in named.items():
        if not (wire := _one_called(name, wires, panel_name)):
            raise CaptureError(f"it has no wire {name!r}; use one of {_listed(wires)}")
        if any(other.key == wire.key for other in matched):
            raise CaptureError(f"--pin gives {wire.name} to two pins; give each its own wire")
        matched[wire] = pin

    needed = next(iter(pins))
    for pin, other_name in pins.items():
        free = [wire for wire in wires if all(wire.key != other.key for other in matched)]
        if scopes := [wire.scope for wire in matched if matched[wire] == needed]:
            # In a simulation, some other module can have an EN of its own.
            free = [wire for wire in free if wire.scope == scopes[0]]
        if pin not in named:
            wire = _one_called(pin, free, panel_name) or _one_called(other_name, free, panel_name)
            if wire:
                matched[wire] = pin
            elif pin == needed:
                raise CaptureError(
                    f"no wire is called {pin.upper()}; add --pin {pin}=WIRE, with one of "
                    f"{_listed(wires)}"
                )
    return dict(sorted(matched.items(), key=lambda item: list(pins).index(item[1])))


def _one_called(name: str, wires: list[Wire], panel_name: str) -> Wire | None:
    in_full = [wire for wire in wires if str(wire).lower() == name.lower()]
    found = in_full or [wire for wire in wires if wire.name.lower() == name.lower()]
    # The simulator's traces have a scope for each panel.
    found = [wire for wire in found if wire.scope == panel_name] or found
    if others := [wire for wire in found if wire.key != found[0].key]:
        if str(others[0]).lower() == str(found[0]).lower():
            raise CaptureError(f"two wires are called {name!r}; rename one in the file")
        raise CaptureError(f"{name!r} could be {found[0]} or {others[0]}; name one with --pin")
    return next(iter(found), None)


def _listed(wires: list[Wire]) -> str:
    return f"{', '.join(wire.name for wire in wires):.400}"


@dataclass(frozen=True)
class Options:
    """How to read the capture. `wires` has the wire that the user has named for a pin."""

    wires: Mapping[str, str] = field(default_factory=dict)
    inverted: Collection[str] = ()
    rate_hz: float | None = None
    threshold_v: float | None = None


@dataclass
class Result:
    verdict: Verdict
    wires: Mapping[Wire, str]
    sampling: Sampling
    levels: Mapping[str, WireLevels]
    notes: list[str]
    findings: list[Finding]
    unproven: str | None


class _Progress:
    def __init__(self) -> None:
        self._shown = ""
        self._blocks = 0

    def show(self, share: float | None) -> None:
        self._blocks += 1
        text = f"{self._blocks // 4} MB" if share is None else f"{share:.0%}"
        if text != self._shown and self._blocks > 1 and sys.stderr.isatty():
            self._shown = text
            print(f"{CLEAR_LINE}Reading: {text}", end="", file=sys.stderr, flush=True)

    def end(self) -> None:
        if self._shown:
            print(CLEAR_LINE, end="", file=sys.stderr, flush=True)


def verify(
    path: Path, config_path: Path, panel_name: str | None, options: Options, as_json: bool
) -> int:
    """Judges a capture, prints the result and returns the exit status."""
    chips = chips_for(load(config_path))
    panel_name = panel_name or next(iter(chips))
    if not (chip := chips.get(panel_name)):
        fix = suggest(panel_name, chips)
        raise CommandError(f"{config_path} has no panel {panel_name!r}; {fix}", EXIT_USAGE)
    try:
        result = _judge(path, chip, panel_name, options)
    except CaptureError as error:
        raise CommandError(f"{path}: {error}", EXIT_USAGE) from error
    if as_json:
        print(json.dumps(_as_json(result), indent=2))
    else:
        print(*_as_lines(result, chip), sep="\n")
    return EXIT_FAILED if result.verdict.breaches else EXIT_UNPROVEN if result.unproven else 0


def _judge(path: Path, chip: Chip, panel_name: str, options: Options) -> Result:
    # A capture of any chip may use these two names.
    usual: dict[str, str] = {chip.dimming_pin: "pwm", chip.RESET_PIN: "en"}
    pins = {pin: usual.get(pin, pin) for pin in pins_of(chip)}
    by_name = {name: pin for pin, name in pins.items()} | {pin: pin for pin in pins}
    for name in {*options.wires, *options.inverted} - by_name.keys():
        fix = suggest(name, pins)
        raise CommandError(f"no rule of this panel is about a pin {name!r}; {fix}", EXIT_USAGE)
    named = {by_name[name]: wire for name, wire in options.wires.items()}
    inverted = {by_name[name] for name in options.inverted}

    progress = _Progress()
    try:
        with opened(path, options.rate_hz, options.threshold_v, progress.show) as reader:
            wires = match_wires(reader.wires, pins, named, panel_name)
            changes = reader.changes(wires)
            if options.threshold_v is not None and not reader.levels:
                raise CaptureError("it holds no voltages; leave out --threshold")
            changes, sampling = find_sampling(changes, reader, options.rate_hz)
            judge = RuleChecker(
                chip, sampling.sample_ns, sampling.rate_hz >= least_sync_rate_hz(chip)
            )
            verdict = judge.run(_inverting(changes, inverted) if inverted else changes)
    finally:
        progress.end()

    # A later part of the file may have had longer steps.
    sampling = sampling.no_finer_than(reader.step_ns)
    notes = list(reader.notes)
    # The probe of an inverted wire is not on the chip's pin.
    at_the_chip = {pin: levels for pin, levels in reader.levels.items() if pin not in inverted}
    for pin, levels in at_the_chip.items():
        least_v = chip.min_high_v(pin)
        if levels.in_volts and levels.is_ever_high and levels.high < least_v:
            verdict.breach(WEAK_HIGH, verdict.first_high_ns.get(pin, 0))
            notes.append(
                f"A high on {pin.upper()} is {levels.high:.2f} V, under the chip's input "
                f"threshold of {least_v:g} V. Check the probe's factor, or add a level shifter."
            )
        elif levels.in_volts and 0 < least_v <= levels.low < levels.high:
            verdict.breach(WEAK_HIGH, verdict.first_high_ns.get(pin, 0))
            notes.append(
                f"A low on {pin.upper()} is {levels.low:.2f} V, which the chip takes for a high. "
                "Check the probe's ground, and what pulls the pin up."
            )
    proof = Coverage(chip, verdict, sampling, wires.values(), at_the_chip)
    return Result(
        verdict, wires, sampling, reader.levels, notes, proof.findings, proof.why_unproven()
    )


def _inverting(changes: Iterator[Change], pins: Collection[str]) -> Iterator[Change]:
    for time_ns, pin, level in changes:
        yield time_ns, pin, not level if pin in pins and level is not None else level


def _within(result: Result, finding: Finding) -> str:
    """Returns how finely a rule was judged. Voltages are rounded to a hundredth of a volt."""
    return "0.01 V" if finding.rule == WEAK_HIGH else f"{result.sampling.sample_ns} ns"


def _as_json(result: Result) -> dict[str, object]:
    verdict = result.verdict
    return {
        "wires": {pin: wire.name for wire, pin in result.wires.items()},
        "sample_period_ns": result.sampling.sample_ns,
        "voltages": {
            pin: dict(zip(("low_v", "high_v", "threshold_v", "in_volts"), levels, strict=True))
            for pin, levels in result.levels.items()
        },
        "pulses": verdict.pulses,
        "pulses_in_reset": verdict.pulses_in_reset,
        "doubtful_pulses": verdict.doubtful,
        "shortest_on_ns": None if verdict.shortest_on_ns == inf else verdict.shortest_on_ns,
        "shortest_off_ns": None if verdict.shortest_off_ns == inf else verdict.shortest_off_ns,
        "violations": [
            {"rule": rule, "count": breach.count, "first_ns": breach.first_ns}
            for rule, breach in verdict.breaches.items()
        ],
        "judged": [
            {"rule": each.rule, "measured": each.measured, "within": _within(result, each)}
            for each in result.findings
            if not each.needs
        ],
        "not_judged": [
            {"rule": each.rule, "needs": each.needs} for each in result.findings if each.needs
        ],
        "unproven": result.unproven,
        "notes": result.notes,
    }


def _as_lines(result: Result, chip: Chip) -> Iterator[str]:
    verdict, sampling = result.verdict, result.sampling
    yield f"{chip.config.chip}, to within a sample of {sampling.sample_ns} ns"
    if sampling.inferred:
        yield f"  the file states no sample rate; its edges fit {hertz(sampling.rate_hz)}"
    yield "  wires: " + ", ".join(
        f"{pin.upper()} on {wire.name}" for wire, pin in result.wires.items()
    )
    for pin, (low, high, threshold, in_volts) in result.levels.items():
        unit = " V" if in_volts else ""
        levels = f"{low:.2f} to {high:.2f}" if low < high else f"steady at {low:.2f}"
        levels += unit or " in no known unit"
        yield f"  {pin.upper()}: {levels}, with the threshold at {threshold:.2f}{unit}"
    for note in result.notes:
        yield fill(note, 100, initial_indent="  note: ", subsequent_indent=" " * 4)
    for each in result.findings:
        if not each.needs:
            yield f"  judged {each.rule}, to within {_within(result, each)}: {each.measured}"
    for needs in dict.fromkeys(each.needs for each in result.findings if each.needs):
        rules = ", ".join(each.rule for each in result.findings if each.needs == needs)
        yield f"  not judged without {needs}: {rules}"
    yield f"  pulses: {verdict.pulses}"
    if verdict.pulses_in_reset:
        yield f"  pulses in reset, which are not judged: {verdict.pulses_in_reset}"
    for part, width_ns in (("on", verdict.shortest_on_ns), ("off", verdict.shortest_off_ns)):
        if width_ns < inf:
            yield f"  shortest {part}: {width_ns / US:.3f} µs"
    if verdict.doubtful:
        advice = "sample faster to be sure"
        yield f"  {verdict.doubtful} pulses are short by less than a sample; {advice}"
    for rule, breach in verdict.breaches.items():
        yield f"{rule}: {breach.count}, the first at {breach.first_ns / SECOND:.9f} s"
    if not verdict.breaches:
        yield f"Nothing is proved: {result.unproven}." if result.unproven else "No rule is broken."
