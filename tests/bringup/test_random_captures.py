"""`ledbld verify` on random waveforms, sampled by random instruments. No illegal one may pass."""

import random
from itertools import cycle
from math import ceil

import pytest

from tests.support.boards import bd81a76, bd658x, generic
from tests.support.captures import SCOPES, scope, scope_wires, session, table, vcd

# Each board with its datasheet's shortest pulse, shortest period and longest period, in ns.
BOARDS = [
    (generic(limits={"min_frequency_hz": 5000}, pwm={"frequency_hz": 8000}), 5000, 40_000, 200_000),
    (bd658x("BD6581GU", "pwmdrv"), 50_000, 100_000, 10_000_000),
    (bd658x("BD6583MUV-A", "pwmpow"), 50_000, 1_000_000, 10_000_000),
    (bd81a76(), 1000, 50_000, 10_000_000),
]
FAULTS = ["short pulse", "short gap", "too fast", "too slow"]
# A file with a row for each change states no rate, so it must use that of a real analyser.
ANALYSER_STEPS_NS = [20, 40, 50, 100, 200, 250, 500, 1000]
MIN_SAMPLES, MAX_SAMPLES = 8, 2500
CAPTURES = 12


def log_rand(rng, minimum, maximum):
    """Returns a log-uniformly distributed random number."""
    return minimum * (maximum / minimum) ** rng.random()


def waveform(rng, fault, pulse_ns, fast_ns, slow_ns):
    """Returns the high time and the period. A fault is at least a quarter beyond its limit."""
    excess = log_rand(rng, 1.34, 4)
    min_period_ns = max(1.2 * fast_ns, 3 * pulse_ns)
    period_ns = log_rand(rng, min_period_ns, min(0.9 * slow_ns, 2 * min_period_ns))
    period_ns = {"too fast": fast_ns / excess, "too slow": slow_ns * excess}.get(fault, period_ns)
    part_ns = log_rand(rng, min(1.2 * pulse_ns, period_ns / 2), period_ns / 2)
    if fault in FAULTS[:2]:
        part_ns = pulse_ns / excess
    is_gap = fault == "short gap" or (fault != "short pulse" and rng.random() < 0.5)
    return period_ns - part_ns if is_gap else part_ns, period_ns


def sampled_steps(rng, high_ns, period_ns, step_ns, cycles):
    """Returns the steps of a PWM that is sampled every `step_ns`, from a random phase."""
    phase_ns = rng.uniform(0, period_ns)
    steps = [("pwm", int(phase_ns < high_ns)), ("en", 1)]
    last = 0
    for count in range(ceil(cycles) + 1):
        for at_ns, level in ((count * period_ns, 1), (count * period_ns + high_ns, 0)):
            if 0 < at_ns - phase_ns < cycles * period_ns:
                sample = ceil((at_ns - phase_ns) / step_ns)
                # An instrument sees nothing of a pulse that falls between two samples.
                unseen = sample == last and len(steps) > 2
                steps = steps[:-1] if unseen else [*steps, (sample - last) * step_ns / 1000]
                steps, last = steps + [("pwm", level)] * (not unseen), sample
    return [*steps, max(ceil(cycles * period_ns / step_ns) - last, 1) * step_ns / 1000]


def noisy_probe(rng):
    """Returns a `volts` function that adds noise, ringing and spikes.

    It must be called alternately for the PWM wire and the enable wire.
    """
    high_v, noise = rng.uniform(2.6, 4.5), rng.uniform(0, 0.08)
    ringing = [rng.uniform(0, 1.6), -rng.uniform(0, 0.2), rng.uniform(0, 0.2)]
    wires = cycle([{"level": None}, {"level": None}])

    def volts(count, level):
        wire = next(wires)
        if level != wire["level"]:
            wire.update(level=level, since=count or -9)
        ring = ringing[age] * (1 if level else -1) if (age := count - wire["since"]) < 3 else 0
        stray = 1.5 * (level and rng.random() < 0.002)
        return high_v * (level + ring + stray + rng.uniform(-noise, noise))

    return volts


def capture(rng, form, steps, step_ns):
    """Returns the file, and the options that name its wires."""
    if form in SCOPES:
        named = dict(zip(("pwm", "en"), scope_wires(form), strict=True))
        return scope(form, steps, step_ns, noisy_probe(rng)), {"named": named}
    if form in ("no unit", "a row for each sample"):
        volts = noisy_probe(rng)
        values = (
            (lambda *both: round(100 + 25 * volts(*both)))
            if form == "no unit"
            else (lambda _, level: level)
        )
        text = scope("rigol-ds1000d", steps, step_ns, values)
        return "Time [s],PWM,EN\n" + text.partition("\n")[2], {}
    if form == "vcd":
        return vcd(steps, f"{1e9 / step_ns:f} Hz"), {}
    return (session(steps, step_ns) if form == "sr" else table(steps)), {}


@pytest.mark.parametrize(
    "form", ["vcd", "sr", "a row for each change", "a row for each sample", "no unit", *SCOPES]
)
def test_an_illegal_waveform_never_passes_and_a_legal_one_does(verify, form):
    statuses = set()
    for seed in range(CAPTURES):
        rng = random.Random(f"{form} {seed}")
        board, pulse_ns, *periods_ns = rng.choice(BOARDS)
        fault = rng.choice(FAULTS) if seed % 2 else None
        high_ns, period_ns = waveform(rng, fault, pulse_ns, *periods_ns)
        is_enough = seed % 4 == 0
        cycles = rng.uniform(2.05, 3) if is_enough else log_rand(rng, 0.5, 8)
        step_ns = round(pulse_ns / (log_rand(rng, 10, 14) if is_enough else log_rand(rng, 0.3, 14)))
        if not is_enough:
            samples = min(max(cycles * period_ns / step_ns, MIN_SAMPLES), MAX_SAMPLES)
            step_ns = ceil(cycles * period_ns / samples)
        if form == "a row for each change":
            step_ns = max(each for each in ANALYSER_STEPS_NS if each <= step_ns)
        steps = sampled_steps(rng, high_ns, period_ns, step_ns, cycles)
        content, options = capture(rng, form, steps, step_ns)
        found = verify(board, content, **options)
        case = seed, fault, high_ns, period_ns, step_ns, cycles, found
        assert found["status"] in ((1, 3) if fault else (0,) if is_enough else (0, 3)), case
        statuses.add(found["status"])
    assert statuses >= {0, 3}
