"""`ledbld verify`."""

import json
import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from textwrap import fill

from ledbld.base.clock import SECOND, US
from ledbld.bringup.capture.file import opened
from ledbld.bringup.capture.judge import Judge, pins_of
from ledbld.bringup.capture.proof import least_sync_rate_hz, rules_not_judged, why_unproven
from ledbld.bringup.capture.sampling import Sampling, find_sampling, hertz
from ledbld.bringup.capture.source import CaptureError, Change, Wire
from ledbld.bringup.capture.verdict import Verdict
from ledbld.bringup.capture.voltages import Voltages
from ledbld.bringup.capture.wires import match_wires
from ledbld.chips.catalog import chips_for
from ledbld.chips.chip import Chip
from ledbld.cli.common import CLEAR_LINE, EXIT_FAILED, EXIT_USAGE, CommandError
from ledbld.config.errors import suggest
from ledbld.review.load import load

EXIT_UNPROVEN = 3
WEAK_HIGH = "high-level"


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
    voltages: Mapping[str, Voltages]
    notes: list[str]
    not_judged: dict[str, str]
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
    usual = {chip.dimming_pin: "pwm", chip.RESET_PIN: "en"}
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
            if options.threshold_v is not None and not reader.voltages:
                raise CaptureError("it holds no voltages; leave out --threshold")
            changes, sampling = find_sampling(changes, reader.rate_hz, options.rate_hz)
            judge = Judge(chip, sampling.sample_ns, sampling.rate_hz >= least_sync_rate_hz(chip))
            verdict = judge.run(_inverting(changes, inverted) if inverted else changes)
    finally:
        progress.end()

    notes = list(reader.notes)
    for pin, voltages in reader.voltages.items():
        least_v = chip.least_high_v(pin)
        # The probe of an inverted wire is not on the chip's pin.
        if voltages.is_ever_high and voltages.high_v < least_v and pin not in inverted:
            verdict.breach(WEAK_HIGH, verdict.first_high_ns.get(pin, 0))
            notes.append(
                f"A high on {pin.upper()} is {voltages.high_v:.2f} V, under the chip's input "
                f"threshold of {least_v:g} V. Check the probe's factor, or add a level shifter."
            )
    not_judged = dict(rules_not_judged(chip, wires.values(), sampling))
    unproven = why_unproven(chip, verdict, sampling)
    return Result(verdict, wires, sampling, reader.voltages, notes, not_judged, unproven)


def _inverting(changes: Iterator[Change], pins: Collection[str]) -> Iterator[Change]:
    for time_ns, pin, level in changes:
        yield time_ns, pin, not level if pin in pins and level is not None else level


def _as_json(result: Result) -> dict[str, object]:
    verdict = result.verdict
    return {
        "wires": {pin: wire.name for wire, pin in result.wires.items()},
        "sample_period_ns": result.sampling.sample_ns,
        "voltages": {pin: voltages._asdict() for pin, voltages in result.voltages.items()},
        "pulses": verdict.pulses,
        "pulses_in_reset": verdict.pulses_in_reset,
        "doubtful_pulses": verdict.doubtful,
        "shortest_on_ns": None if verdict.shortest_on_ns == inf else verdict.shortest_on_ns,
        "shortest_off_ns": None if verdict.shortest_off_ns == inf else verdict.shortest_off_ns,
        "violations": [
            {"rule": rule, "count": breach.count, "first_ns": breach.first_ns}
            for rule, breach in verdict.breaches.items()
        ],
        "not_judged": [{"rule": rule, "needs": needs} for rule, needs in result.not_judged.items()],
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
    for pin, (low_v, high_v, threshold_v) in result.voltages.items():
        levels = f"{low_v:.2f} to {high_v:.2f} V" if low_v < high_v else f"steady at {low_v:.2f} V"
        yield f"  {pin.upper()}: {levels}, with the threshold at {threshold_v:.2f} V"
    for note in result.notes:
        yield fill(note, 100, initial_indent="  note: ", subsequent_indent=" " * 4)
    for needs in dict.fromkeys(result.not_judged.values()):
        rules = ", ".join(rule for rule, each in result.not_judged.items() if each == needs)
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
