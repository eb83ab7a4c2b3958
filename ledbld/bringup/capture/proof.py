"""What a capture has not proved, even where it breaks no rule."""

from collections.abc import Collection, Iterator
from math import inf

from ledbld.base.clock import SECOND
from ledbld.bringup.capture.sampling import Sampling, hertz
from ledbld.bringup.capture.verdict import Verdict
from ledbld.chips.chip import Chip
from ledbld.chips.generic import Generic
from ledbld.config.schema import Limits
from ledbld.review.designs import design_of

# With fewer samples in the shortest legal pulse, no pulse can measure as too short.
FEWEST_SAMPLES = 2
# With so many, a pulse that passes is at most 10% under the limit.
ENOUGH_SAMPLES = 10
PULSE_RULES = ("short-on-time", "short-off-time")
SYNC_RULES = ("sync-frequency", "sync-duty", "sync-stopped")


def _stated_limits(chip: Chip) -> tuple[bool, bool]:
    """Returns whether the chip has a limit on its pulses, and one on its frequency."""
    if not isinstance(chip, Generic):
        return True, True
    limits, none = chip.config.limits or Limits(), Limits()
    frequencies = [(each.min_frequency_hz, each.max_frequency_hz) for each in (limits, none)]
    return bool(limits.min_pulse_us), frequencies[0] != frequencies[1]


def least_sync_rate_hz(chip: Chip) -> float:
    return ENOUGH_SAMPLES * chip.config.sync.frequency_hz if chip.config.sync else 0


def rules_not_judged(
    chip: Chip, captured: Collection[str], sampling: Sampling
) -> Iterator[tuple[str, str]]:
    """Yields each rule that this capture cannot judge, with what it needs."""
    has_pulse_limit, has_frequency_limit = _stated_limits(chip)
    if not has_pulse_limit:
        yield from ((rule, "limits.min_pulse_us") for rule in PULSE_RULES)
    if not has_frequency_limit:
        yield "frequency", "limits.min_frequency_hz or limits.max_frequency_hz"

    order, lines = design_of(chip).order(), chip.output_pins
    lows_ns = {**order.longest_low_ns, **order.longest_pause_ns} if chip.dimming_pin else {}
    about_reset = [*order.least_reset_ns, *(rule for rule in lows_ns if lows_ns[rule] < inf)]
    about_reset += ["start-order"] * bool(order.high_before_pwm)
    needed = {rule: [chip.RESET_PIN] for rule in about_reset}
    if order.need_supply and "supply" in lines:
        needed["pin-without-supply"] = ["supply"]
    # A pin that the board ties to one level needs no capture.
    needed |= {rule: [pin] for rule, pin in order.low_under_pwm.items() if pin in lines}
    needed |= {
        rule: [pin for pin in pins if pin in lines] for rule, pins in order.unchanging.items()
    }
    needed |= {rule: ["sync"] for rule in SYNC_RULES if order.sync_hz}
    for rule, pins in needed.items():
        if missing := [pin.upper() for pin in pins if pin not in captured]:
            yield rule, f"a wire on {' and '.join(missing)}"
        elif rule in SYNC_RULES and sampling.rate_hz < least_sync_rate_hz(chip):
            yield rule, f"a sample rate of {hertz(least_sync_rate_hz(chip))}"


def why_unproven(chip: Chip, verdict: Verdict, sampling: Sampling) -> str | None:
    """Returns the likely cause and the fix if the capture proves nothing, or else None."""
    if not chip.dimming_pin:
        return "this panel has no [pwm], so there is no pulse to judge"
    if not any(_stated_limits(chip)):
        return "the panel has no [limits], so any pulse would pass; add those of its datasheet"
    causes = _why_no_pulses(chip, verdict), _why_too_slow(chip, verdict, sampling)
    return ". Also, ".join(filter(None, causes)) or None


def _why_no_pulses(chip: Chip, verdict: Verdict) -> str | None:
    pwm, reset = chip.dimming_pin.upper(), chip.RESET_PIN.upper()
    if verdict.pulses > verdict.pulses_in_reset:
        return None
    if verdict.pulses_in_reset:
        problem = f"{verdict.pulses_in_reset} pulses came while {reset} or the supply was low"
        pin = chip.config.pins.get(chip.RESET_PIN)
        if pin and pin.active_low:
            return (
                f"{problem}. pins.{chip.RESET_PIN} is active_low: if the probe is on that line, "
                f"add --invert {chip.RESET_PIN}"
            )
        return f"{problem}; check that each probe is on its pin, and that it makes contact"
    if verdict.starts > 2:
        return (
            f"{pwm} has no pulse, and {reset} has {verdict.starts}, so the two probes may be "
            "swapped; check them, or swap the wires with --pin"
        )
    return (
        f"{pwm} has no whole pulse; check its probe, and capture while `ledblctl sweep` runs. "
        "At the highest level the pin is steady"
    )


def _why_too_slow(chip: Chip, verdict: Verdict, sampling: Sampling) -> str | None:
    limits, sample_ns = chip.limits, SECOND / sampling.rate_hz
    if _stated_limits(chip)[0]:
        limit_ns, what = float(limits.min_pulse_ns), "pulse"
    elif limits.max_frequency_hz < Limits().max_frequency_hz:
        limit_ns, what = SECOND / limits.max_frequency_hz, "period"
    else:
        limit_ns, what = SECOND / limits.min_frequency_hz, "period"
    shortest_ns = min(verdict.shortest_on_ns, verdict.shortest_off_ns)
    near_the_limit = shortest_ns - sample_ns < limit_ns
    if limit_ns / sample_ns >= (ENOUGH_SAMPLES if near_the_limit else FEWEST_SAMPLES):
        return None
    needed = hertz(ENOUGH_SAMPLES * SECOND / limit_ns)
    fix = f"sample at {needed} or more"
    if sampling.inferred:
        fix += ". The file states no rate, so if it was faster, give --sample-rate"
    return (
        f"a rate of {hertz(sampling.rate_hz)} is too slow to judge a {what} against the limit of "
        f"{limit_ns / 1000:g} µs; {fix}"
    )
