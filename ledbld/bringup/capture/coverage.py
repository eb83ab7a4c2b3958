"""Determines which rules a capture was able to check.

A rule counts as checked only if the capture contains a sufficiently precise measurement for it.
"""

from collections.abc import Collection, Iterator, Mapping
from math import inf
from typing import NamedTuple

from ledbld.base.clock import MS, SECOND, US
from ledbld.bringup.capture.levels import WireLevels
from ledbld.bringup.capture.measurements import Extremes, Measurements
from ledbld.bringup.capture.sampling import Sampling, format_hz
from ledbld.bringup.capture.waveforms import SLOW_CYCLES
from ledbld.chips.chip import Chip
from ledbld.chips.generic import Generic
from ledbld.config.constants import Role
from ledbld.config.schema import Limits
from ledbld.validation.catalog import design_of

# Samples per shortest legal pulse. With fewer, no pulse can be measured as too short.
MIN_SAMPLES = 2
# With this many, the uncertainty of a pulse near the limit is at most a tenth of the limit.
ENOUGH_SAMPLES = 10
HIGH_LEVEL_RULE = "high-level"


class Finding(NamedTuple):
    """The coverage of one rule.

    The rule was checked against the measurement described in `measured`, unless `needs` names
    something that is missing. `advice` is set if the capture is inconclusive without this rule.
    """

    rule: str
    measured: str
    needs: str = ""
    advice: str = ""


class _Need(NamedTuple):
    """The `needs` and `advice` fields of a `Finding`. Both are empty if nothing is missing."""

    needs: str = ""
    advice: str = ""


def _duration(time_ns: float) -> str:
    return f"{time_ns / MS:.3f} ms" if time_ns >= MS else f"{time_ns / US:.3f} µs"


def _range_text(what: str, times_ns: Extremes) -> str:
    """Formats a range of times, as in "cycles of 1.000 ms to 2.000 ms". Empty if there is none."""
    ends = dict.fromkeys(map(_duration, (times_ns.minimum, times_ns.maximum)))
    return f"{what} of {' to '.join(ends)}" if times_ns else ""


def min_sync_rate_hz(chip: Chip) -> float:
    """Returns the sample rate needed to check the SYNC clock, or 0 if the board has none."""
    return ENOUGH_SAMPLES * chip.config.sync.frequency_hz if chip.config.sync else 0


class Coverage:
    """Builds a `Finding` for each rule of a chip.

    `wires` lists the pins that were captured. `levels` holds the voltages of the pins that were
    captured with an oscilloscope.
    """

    def __init__(
        self,
        chip: Chip,
        results: Measurements,
        sampling: Sampling,
        wires: Collection[Role],
        levels: Mapping[Role, WireLevels],
    ) -> None:
        self._chip, self._results, self._sampling = chip, results, sampling
        self._wires, self._levels = wires, levels
        configured, defaults = chip.config.limits or Limits(), Limits()
        is_rohm = not isinstance(chip, Generic)
        self._has_pulse_limit = is_rohm or bool(configured.min_pulse_us)
        self._has_max_frequency = is_rohm or configured.max_frequency_hz < defaults.max_frequency_hz
        has_min_frequency = is_rohm or configured.min_frequency_hz > defaults.min_frequency_hz
        self._has_frequency_limit = self._has_max_frequency or has_min_frequency
        groups = [self._pulse_rules(), self._frequency_rule(), self._order_rules()]
        groups += [self._sync_rules(), self._high_level_rule()]
        self.findings = [
            # A violation is conclusive, even if the capture contains little else.
            Finding(each.rule, each.measured or "a breach")
            if each.rule in results.violations
            else each
            for group in groups
            for each in group
        ]

    def why_inconclusive(self) -> str | None:
        """Returns the likely cause and the fix if the capture is inconclusive, otherwise None."""
        if not self._chip.dimming_pin:
            return "this panel has no [pwm], so there is no pulse to judge"
        if not (self._has_pulse_limit or self._has_frequency_limit):
            return "the panel has no [limits], so any pulse would pass; add those of its datasheet"
        causes = self._why_no_pulses(), *(each.advice for each in self.findings)
        return ". Also, ".join(dict.fromkeys(filter(None, causes))) or None

    def _why_no_pulses(self) -> str:
        """Returns the likely cause if too few pulses occurred outside reset, or an empty string."""
        chip, results = self._chip, self._results
        pwm, reset = chip.dimming_pin.upper(), chip.RESET_PIN.upper()
        if results.pulses > results.pulses_in_reset:
            return ""
        if results.pulses_in_reset:
            problem = f"{results.pulses_in_reset} pulses came while {reset} or the supply was low"
            pin = chip.config.pins.get(chip.RESET_PIN)
            if pin and pin.active_low:
                return (
                    f"{problem}. pins.{chip.RESET_PIN} is active_low: if the probe is on that "
                    f"line, add --invert {chip.RESET_PIN}"
                )
            longer = ", or capture longer after the reset" * bool(results.pulses)
            return f"{problem}; check that each probe is on its pin and makes contact{longer}"
        if results.starts > 2:
            return (
                f"{pwm} has no pulse, and {reset} has {results.starts}, so the two probes may be "
                "swapped; check them, or swap the wires with --pin"
            )
        return (
            f"{pwm} has no whole pulse; check its probe, and capture while `ledblctl sweep` runs. "
            "At the highest level the pin is steady"
        )

    def _pulse_rules(self) -> Iterator[Finding]:
        if not self._chip.dimming_pin:
            return
        results, limit_ns = self._results, self._chip.limits.min_pulse_ns
        for rule, what, shortest_ns in (
            ("short-on-time", "pulse", results.shortest_on_ns),
            ("short-off-time", "gap", results.shortest_off_ns),
        ):
            measured = f"no {what} under {_duration(shortest_ns)}" if shortest_ns < inf else ""
            if not self._has_pulse_limit:
                need = _Need("limits.min_pulse_us")
            elif not measured:
                need = self._need_longer_capture(f"a whole {what}")
            else:
                need = self._need_higher_rate("pulse", limit_ns, shortest_ns - limit_ns)
            yield Finding(rule, measured, *need)

    def _frequency_rule(self) -> Iterator[Finding]:
        if not self._chip.dimming_pin:
            return
        results, limits, cycles_ns = self._results, self._chip.limits, self._results.cycles_ns
        fast_ns, slow_ns = SECOND / limits.max_frequency_hz, SECOND / limits.min_frequency_hz
        if not self._has_frequency_limit:
            need = _Need("limits.min_frequency_hz or limits.max_frequency_hz")
        elif results.undecided_cycle_ns or (results.steady_ns and not cycles_ns):
            long_ns = results.undecided_cycle_ns or results.steady_ns.maximum
            length = _duration((SLOW_CYCLES + 1) * long_ns)
            need = _Need(
                f"a capture of {length}",
                f"a cycle of {_duration(long_ns)} is too long, but so few of them may be spells "
                f"of steady light; capture {length} or more of them",
            )
        elif not cycles_ns:
            need = self._need_longer_capture("a whole cycle")
        elif self._has_max_frequency:
            need = self._need_higher_rate("period", fast_ns, cycles_ns.minimum - fast_ns)
        else:
            need = self._need_higher_rate("period", slow_ns, slow_ns - cycles_ns.maximum)
        yield Finding("frequency", _range_text("cycles", cycles_ns), *need)

    def _need_longer_capture(self, what: str) -> _Need:
        """Returns the need for a longer capture, one that contains `what`."""
        if not self._results.pulses:
            # No advice here: `_why_no_pulses` reports the more likely causes.
            return _Need(what)
        min_hz = self._chip.limits.min_frequency_hz
        if pwm := self._chip.config.pwm:
            min_hz = pwm.min_frequency_hz or pwm.frequency_hz
        length = _duration(2 * SECOND / min_hz)
        return _Need(what, f"it has no whole cycle; capture two, which can take {length}")

    def _need_higher_rate(self, what: str, limit_ns: float, margin_ns: float) -> _Need:
        """Returns the need for a higher sample rate, or an empty `_Need` if the rate is enough.

        `margin_ns` is the distance between the worst measured time and `limit_ns`.
        """
        rate_hz = self._sampling.rate_hz
        near_the_limit = margin_ns < SECOND / rate_hz
        if limit_ns * rate_hz / SECOND >= (ENOUGH_SAMPLES if near_the_limit else MIN_SAMPLES):
            return _Need()
        needed = format_hz(ENOUGH_SAMPLES * SECOND / limit_ns)
        advice = (
            f"a rate of {format_hz(rate_hz)} is too slow to judge a {what} against the limit of "
            f"{limit_ns / US:g} µs; sample at {needed} or more"
        )
        if self._sampling.inferred:
            advice += ". The file states no rate, so if it was faster, give --sample-rate"
        return _Need(f"a sample rate of {needed}", advice)

    def _for_pins(self, rule: str, pins: Collection[str], measured: str, needs: str) -> Finding:
        """Returns the finding for a rule that can be checked only if `pins` were captured.

        `needs` is reported if they were captured but `measured` is empty.
        """
        if missing := [pin.upper() for pin in pins if pin not in self._wires]:
            return Finding(rule, "", f"a wire on {' and '.join(missing)}")
        return Finding(rule, measured, "" if measured else needs)

    def _order_rules(self) -> Iterator[Finding]:
        """Yields the findings for the sequencing rules: reset, start order, supply and straps."""
        chip, results = self._chip, self._results
        order, lines, reset = design_of(chip).pin_rules(), chip.output_pins, [chip.RESET_PIN]
        resets = _range_text("resets", results.resets_ns)
        for rule in order.min_reset_ns:
            yield self._for_pins(rule, reset, resets, "a whole reset")
        if chip.dimming_pin:
            longest = f"no low over {_duration(results.lows_ns.maximum)}" if results.lows_ns else ""
            for rule, limit_ns in {**order.max_low_ns, **order.max_pause_ns}.items():
                if limit_ns < inf:
                    yield self._for_pins(rule, reset, longest, "a low on the PWM")
        if order.high_before_pwm:
            starts = f"starts: {results.starts}" * bool(results.starts)
            yield self._for_pins("start-order", reset, starts, "the end of a reset")
        if order.need_supply and Role.SUPPLY in lines:
            edges = f"edges of the supply: {results.supply_edges}" * bool(results.supply_edges)
            yield self._for_pins(
                "pin-without-supply", [Role.SUPPLY], edges, "an edge of the supply"
            )
        straps = {rule: (pin,) for rule, pin in order.low_during_pwm.items()} | dict(
            order.static_pins
        )
        for rule, pins in straps.items():
            # A pin that is tied high or low on the board does not have to be captured.
            if driven := [pin for pin in pins if pin in lines]:
                pulses = f"pulses: {results.pulses}" * bool(results.pulses)
                yield self._for_pins(rule, driven, pulses, "a whole pulse")

    def _sync_rules(self) -> Iterator[Finding]:
        if not self._chip.config.sync:
            return
        duties, min_hz = self._results.sync_duties, min_sync_rate_hz(self._chip)
        periods = _range_text("periods", self._results.sync_periods_ns)
        too_slow = self._sampling.rate_hz < min_hz
        needs = f"a sample rate of {format_hz(min_hz)}" if too_slow else "a whole cycle on SYNC"
        duty_range = f"duties of {duties.minimum:.0%} to {duties.maximum:.0%}" * bool(duties)
        for rule, pins, measured in (
            ("sync-frequency", [Role.SYNC], periods),
            ("sync-duty", [Role.SYNC], duty_range),
            ("sync-stopped", [Role.SYNC, self._chip.RESET_PIN], periods),
        ):
            yield self._for_pins(rule, pins, measured * (not too_slow), needs)

    def _high_level_rule(self) -> Iterator[Finding]:
        """Yields the finding for the logic-high voltage, if the chip specifies one."""
        if not any(map(self._chip.min_high_v, self._wires)):
            return
        highs = {
            pin: levels
            for pin, levels in self._levels.items()
            if levels.is_ever_high and self._chip.min_high_v(pin)
        }
        in_volts = {pin: levels for pin, levels in highs.items() if levels.in_volts}
        measured = ", ".join(
            f"{each.high:.2f} V on {pin.upper()}" for pin, each in in_volts.items()
        )
        if not highs:
            yield Finding(HIGH_LEVEL_RULE, "", "an oscilloscope on a pin that is high")
        elif len(in_volts) < len(highs):
            yield Finding(HIGH_LEVEL_RULE, measured, 'volts, under a heading such as "PWM [V]"')
        else:
            yield Finding(HIGH_LEVEL_RULE, measured)
