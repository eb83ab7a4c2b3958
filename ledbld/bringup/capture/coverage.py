"""What a capture has proved. A rule is judged only by a measurement that is fine enough."""

from collections.abc import Collection, Iterator, Mapping
from math import inf
from typing import NamedTuple

from ledbld.base.clock import MS, SECOND, US
from ledbld.bringup.capture.levels import WireLevels
from ledbld.bringup.capture.sampling import Sampling, hertz
from ledbld.bringup.capture.verdict import Extremes, Verdict
from ledbld.bringup.capture.waveforms import SLOW_CYCLES
from ledbld.chips.chip import Chip
from ledbld.chips.generic import Generic
from ledbld.config.schema import Limits
from ledbld.validation.catalog import design_of

# With fewer samples in the shortest legal pulse, no pulse can measure as too short.
FEWEST_SAMPLES = 2
# With so many, the doubt about a pulse near the limit is at most a tenth of that limit.
ENOUGH_SAMPLES = 10
WEAK_HIGH = "high-level"


class Finding(NamedTuple):
    """One rule. It has been judged by what was `measured`, unless it still `needs` something.

    `advice` is there if the capture proves nothing without this rule.
    """

    rule: str
    measured: str
    needs: str = ""
    advice: str = ""


class Need(NamedTuple):
    needs: str = ""
    advice: str = ""


def duration(time_ns: float) -> str:
    return f"{time_ns / MS:.3f} ms" if time_ns >= MS else f"{time_ns / US:.3f} µs"


def _span(what: str, times_ns: Extremes) -> str:
    ends = dict.fromkeys(map(duration, (times_ns.least, times_ns.most)))
    return f"{what} of {' to '.join(ends)}" if times_ns else ""


def least_sync_rate_hz(chip: Chip) -> float:
    return ENOUGH_SAMPLES * chip.config.sync.frequency_hz if chip.config.sync else 0


class Coverage:
    """Each rule's finding. `wires` are the captured pins, and `levels` an oscilloscope's."""

    def __init__(
        self,
        chip: Chip,
        verdict: Verdict,
        sampling: Sampling,
        wires: Collection[str],
        levels: Mapping[str, WireLevels],
    ) -> None:
        self._chip, self._verdict, self._sampling = chip, verdict, sampling
        self._wires, self._levels = wires, levels
        stated, none = chip.config.limits or Limits(), Limits()
        is_rohm = not isinstance(chip, Generic)
        self._has_pulse_limit = is_rohm or bool(stated.min_pulse_us)
        self._has_highest_frequency = is_rohm or stated.max_frequency_hz < none.max_frequency_hz
        has_lowest_frequency = is_rohm or stated.min_frequency_hz > none.min_frequency_hz
        self._has_frequency_limit = self._has_highest_frequency or has_lowest_frequency
        groups = self._pulses(), self._frequency(), self._order(), self._sync(), self._high_level()
        self.findings = [
            # A breach is beyond doubt, however little else the capture holds.
            Finding(each.rule, each.measured or "a breach")
            if each.rule in verdict.breaches
            else each
            for group in groups
            for each in group
        ]

    def why_unproven(self) -> str | None:
        """Returns the likely cause and the fix if the capture proves nothing, or else None."""
        if not self._chip.dimming_pin:
            return "this panel has no [pwm], so there is no pulse to judge"
        if not (self._has_pulse_limit or self._has_frequency_limit):
            return "the panel has no [limits], so any pulse would pass; add those of its datasheet"
        causes = self._why_no_pulses(), *(each.advice for each in self.findings)
        return ". Also, ".join(dict.fromkeys(filter(None, causes))) or None

    def _why_no_pulses(self) -> str:
        chip, verdict = self._chip, self._verdict
        pwm, reset = chip.dimming_pin.upper(), chip.RESET_PIN.upper()
        if verdict.pulses > verdict.pulses_in_reset:
            return ""
        if verdict.pulses_in_reset:
            problem = f"{verdict.pulses_in_reset} pulses came while {reset} or the supply was low"
            pin = chip.config.pins.get(chip.RESET_PIN)
            if pin and pin.active_low:
                return (
                    f"{problem}. pins.{chip.RESET_PIN} is active_low: if the probe is on that "
                    f"line, add --invert {chip.RESET_PIN}"
                )
            longer = ", or capture longer after the reset" * bool(verdict.pulses)
            return f"{problem}; check that each probe is on its pin and makes contact{longer}"
        if verdict.starts > 2:
            return (
                f"{pwm} has no pulse, and {reset} has {verdict.starts}, so the two probes may be "
                "swapped; check them, or swap the wires with --pin"
            )
        return (
            f"{pwm} has no whole pulse; check its probe, and capture while `ledblctl sweep` runs. "
            "At the highest level the pin is steady"
        )

    def _pulses(self) -> Iterator[Finding]:
        if not self._chip.dimming_pin:
            return
        verdict, limit_ns = self._verdict, self._chip.limits.min_pulse_ns
        for rule, what, shortest_ns in (
            ("short-on-time", "pulse", verdict.shortest_on_ns),
            ("short-off-time", "gap", verdict.shortest_off_ns),
        ):
            measured = f"no {what} under {duration(shortest_ns)}" if shortest_ns < inf else ""
            if not self._has_pulse_limit:
                need = Need("limits.min_pulse_us")
            elif not measured:
                need = self._more_time(f"a whole {what}")
            else:
                need = self._finer_samples("pulse", limit_ns, shortest_ns - limit_ns)
            yield Finding(rule, measured, *need)

    def _frequency(self) -> Iterator[Finding]:
        if not self._chip.dimming_pin:
            return
        verdict, limits, cycles_ns = self._verdict, self._chip.limits, self._verdict.cycles_ns
        fast_ns, slow_ns = SECOND / limits.max_frequency_hz, SECOND / limits.min_frequency_hz
        if not self._has_frequency_limit:
            need = Need("limits.min_frequency_hz or limits.max_frequency_hz")
        elif verdict.undecided_cycle_ns or (verdict.spells_ns and not cycles_ns):
            long_ns = verdict.undecided_cycle_ns or verdict.spells_ns.most
            length = duration((SLOW_CYCLES + 1) * long_ns)
            need = Need(
                f"a capture of {length}",
                f"a cycle of {duration(long_ns)} is too long, but so few of them may be spells of "
                f"steady light; capture {length} or more of them",
            )
        elif not cycles_ns:
            need = self._more_time("a whole cycle")
        elif self._has_highest_frequency:
            need = self._finer_samples("period", fast_ns, cycles_ns.least - fast_ns)
        else:
            need = self._finer_samples("period", slow_ns, slow_ns - cycles_ns.most)
        yield Finding("frequency", _span("cycles", cycles_ns), *need)

    def _more_time(self, what: str) -> Need:
        if not self._verdict.pulses:
            # `_why_no_pulses` has the likelier causes.
            return Need(what)
        lowest_hz = self._chip.limits.min_frequency_hz
        if pwm := self._chip.config.pwm:
            lowest_hz = pwm.min_frequency_hz or pwm.frequency_hz
        length = duration(2 * SECOND / lowest_hz)
        return Need(what, f"it has no whole cycle; capture two, which can take {length}")

    def _finer_samples(self, what: str, limit_ns: float, margin_ns: float) -> Need:
        """Returns no need if the rate is high enough for a time that is so far within its limit."""
        rate_hz = self._sampling.rate_hz
        near_the_limit = margin_ns < SECOND / rate_hz
        if limit_ns * rate_hz / SECOND >= (ENOUGH_SAMPLES if near_the_limit else FEWEST_SAMPLES):
            return Need()
        needed = hertz(ENOUGH_SAMPLES * SECOND / limit_ns)
        advice = (
            f"a rate of {hertz(rate_hz)} is too slow to judge a {what} against the limit of "
            f"{limit_ns / US:g} µs; sample at {needed} or more"
        )
        if self._sampling.inferred:
            advice += ". The file states no rate, so if it was faster, give --sample-rate"
        return Need(f"a sample rate of {needed}", advice)

    def _with_wires(self, rule: str, pins: Collection[str], measured: str, needs: str) -> Finding:
        """Returns the finding of a rule that takes these pins, and `needs` for a measurement."""
        if missing := [pin.upper() for pin in pins if pin not in self._wires]:
            return Finding(rule, "", f"a wire on {' and '.join(missing)}")
        return Finding(rule, measured, "" if measured else needs)

    def _order(self) -> Iterator[Finding]:
        chip, verdict = self._chip, self._verdict
        order, lines, reset = design_of(chip).order(), chip.output_pins, [chip.RESET_PIN]
        for rule in order.least_reset_ns:
            yield self._with_wires(rule, reset, _span("resets", verdict.resets_ns), "a whole reset")
        if chip.dimming_pin:
            longest = f"no low over {duration(verdict.lows_ns.most)}" if verdict.lows_ns else ""
            for rule, limit_ns in {**order.longest_low_ns, **order.longest_pause_ns}.items():
                if limit_ns < inf:
                    yield self._with_wires(rule, reset, longest, "a low on the PWM")
        if order.high_before_pwm:
            starts = f"starts: {verdict.starts}" * bool(verdict.starts)
            yield self._with_wires("start-order", reset, starts, "the end of a reset")
        if order.need_supply and "supply" in lines:
            edges = f"edges of the supply: {verdict.supply_edges}" * bool(verdict.supply_edges)
            yield self._with_wires("pin-without-supply", ["supply"], edges, "an edge of the supply")
        straps = {rule: (pin,) for rule, pin in order.low_under_pwm.items()} | dict(
            order.unchanging
        )
        for rule, pins in straps.items():
            # A pin that the board ties to one level needs no capture.
            if driven := [pin for pin in pins if pin in lines]:
                pulses = f"pulses: {verdict.pulses}" * bool(verdict.pulses)
                yield self._with_wires(rule, driven, pulses, "a whole pulse")

    def _sync(self) -> Iterator[Finding]:
        if not self._chip.config.sync:
            return
        duties, least_hz = self._verdict.sync_duties, least_sync_rate_hz(self._chip)
        periods = _span("periods", self._verdict.sync_periods_ns)
        too_slow = self._sampling.rate_hz < least_hz
        needs = f"a sample rate of {hertz(least_hz)}" if too_slow else "a whole cycle on SYNC"
        shares = f"duties of {duties.least:.0%} to {duties.most:.0%}" * bool(duties)
        for rule, pins, measured in (
            ("sync-frequency", ["sync"], periods),
            ("sync-duty", ["sync"], shares),
            ("sync-stopped", ["sync", self._chip.RESET_PIN], periods),
        ):
            yield self._with_wires(rule, pins, measured * (not too_slow), needs)

    def _high_level(self) -> Iterator[Finding]:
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
            yield Finding(WEAK_HIGH, "", "an oscilloscope on a pin that is high")
        elif len(in_volts) < len(highs):
            yield Finding(WEAK_HIGH, measured, 'volts, under a heading such as "PWM [V]"')
        else:
            yield Finding(WEAK_HIGH, measured)
