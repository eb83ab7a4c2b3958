"""`ledbld verify`."""

import json
import sys
from collections.abc import Mapping
from math import inf
from pathlib import Path

from ledbld.base.clock import SECOND, US
from ledbld.chips.catalog import chips_for
from ledbld.chips.chip import Chip
from ledbld.cli.common import CLEAR_LINE, EXIT_FAILED, EXIT_USAGE, CommandError
from ledbld.config.errors import suggest
from ledbld.config.schema import GENERIC
from ledbld.review.capture.file import listed, match_wires, opened, with_sample_period
from ledbld.review.capture.judge import Judge, pins_of
from ledbld.review.capture.source import CaptureError, Wire
from ledbld.review.capture.verdict import Verdict
from ledbld.review.load import load


class _Progress:
    def __init__(self) -> None:
        self._shown = ""
        self._blocks = 0

    def show(self, share: float | None) -> None:
        self._blocks += 1
        text = f"{self._blocks // 4} MB of edges" if share is None else f"{share:.0%}"
        if text != self._shown and self._blocks > 1 and sys.stderr.isatty():
            self._shown = text
            print(f"{CLEAR_LINE}Reading: {text}", end="", file=sys.stderr, flush=True)

    def end(self) -> None:
        if self._shown:
            print(CLEAR_LINE, end="", file=sys.stderr, flush=True)


def verify(
    path: Path,
    config_path: Path,
    panel_name: str | None,
    named: Mapping[str, str],
    rate_hz: float | None,
    as_json: bool,
) -> int:
    chips = chips_for(load(config_path))
    panel_name = panel_name or next(iter(chips))
    if not (chip := chips.get(panel_name)):
        fix = suggest(panel_name, chips)
        raise CommandError(f"{config_path} has no panel {panel_name!r}; {fix}", EXIT_USAGE)
    # A capture of any chip may use these two names.
    usual = {chip.dimming_pin: "pwm", chip.RESET_PIN: "en"}
    pins = {pin: usual.get(pin, pin) for pin in pins_of(chip)}
    by_usual_name = {name: pin for pin, name in pins.items()}
    named = {by_usual_name.get(pin, pin): wire for pin, wire in named.items()}
    needed = next(iter(pins))
    for pin in named.keys() - pins:
        fix = suggest(pin, pins)
        raise CommandError(f"no rule of this panel is about a pin {pin!r}; {fix}", EXIT_USAGE)

    progress = _Progress()
    try:
        with opened(path, rate_hz, progress.show) as reader:
            wires = match_wires(reader.wires, pins, named, panel_name)
            if needed not in wires.values():
                raise CaptureError(
                    f"no wire is called {needed.upper()}; add --pin {needed}=WIRE, with one of "
                    f"{listed(reader.wires)}"
                )
            changes, sample_ns = with_sample_period(
                reader.changes(wires), rate_hz or reader.rate_hz
            )
            verdict = Judge(chip, sample_ns).run(changes)
    except CaptureError as error:
        raise CommandError(f"{path}: {error}", EXIT_USAGE) from error
    finally:
        progress.end()
    if as_json:
        print(json.dumps(_as_json(verdict, wires, sample_ns), indent=2))
    else:
        _print(verdict, chip, wires, sample_ns)
    return EXIT_FAILED if verdict.breaches else 0


def _as_json(verdict: Verdict, wires: Mapping[Wire, str], sample_ns: int) -> dict[str, object]:
    return {
        "wires": {pin: wire.name for wire, pin in wires.items()},
        "sample_period_ns": sample_ns,
        "pulses": verdict.pulses,
        "doubtful_pulses": verdict.doubtful,
        "shortest_on_ns": None if verdict.shortest_on_ns == inf else verdict.shortest_on_ns,
        "shortest_off_ns": None if verdict.shortest_off_ns == inf else verdict.shortest_off_ns,
        "violations": [
            {"rule": rule, "count": breach.count, "first_ns": breach.first_ns}
            for rule, breach in verdict.breaches.items()
        ],
    }


def _print(verdict: Verdict, chip: Chip, wires: Mapping[Wire, str], sample_ns: int) -> None:
    print(f"{chip.config.chip}, to within a sample of {sample_ns} ns")
    print("  wires:", ", ".join(f"{pin.upper()} on {wire.name}" for wire, pin in wires.items()))
    if chip.can_be_reset and chip.RESET_PIN not in wires.values():
        print(f"  {chip.RESET_PIN.upper()} was not captured, so no start or stop is judged")
    elif chip.can_be_reset and not verdict.ever_enabled:
        print(f"  {chip.RESET_PIN.upper()} is never high, so nothing is judged; check its probe")
    if chip.config.chip == GENERIC and not chip.config.limits:
        print("  the panel has no [limits], so any pulse passes; add its datasheet's")
    print(f"  pulses: {verdict.pulses}")
    for part, width_ns in (("on", verdict.shortest_on_ns), ("off", verdict.shortest_off_ns)):
        if width_ns < inf:
            print(f"  shortest {part}: {width_ns / US:.3f} µs")
    if verdict.doubtful:
        print(
            f"  {verdict.doubtful} pulses are short by less than a sample; sample faster to be sure"
        )
    for rule, breach in verdict.breaches.items():
        print(f"{rule}: {breach.count}, the first at {breach.first_ns / SECOND:.9f} s")
    if not verdict.breaches:
        print(
            "No rule is broken."
            if verdict.pulses
            else "No rule is broken, but with no pulse that proves nothing."
        )
