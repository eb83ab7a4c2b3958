"""sysfs applies each write at once, so every state between two levels reaches the chip."""

from fractions import Fraction
from itertools import islice, pairwise, product
from math import ceil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ledbld.chips.catalog import chip_for
from ledbld.policy.dimmer import Dimmer
from ledbld.policy.ideal import IdealModulator
from ledbld.policy.waveform import PulseLimits, Waveform
from ledbld.review.modulation import configured_mixer
from tests.support.boards import bd81a76, bd658x, config_of, stretching
from tests.support.rig import Rig

CHIPS = {
    "BD6581GU-pwmdrv": (bd658x("BD6581GU", "pwmdrv", pwm=stretching()), 50_000, 10_000),
    "BD6583MUV-A-pwmdrv": (bd658x("BD6583MUV-A", "pwmdrv", pwm=stretching()), 20_000, 10_000),
    "BD6583MUV-A-pwmpow": (bd658x("BD6583MUV-A", "pwmpow", pwm=stretching(1000)), 50_000, 1000),
    "BD81A76EFV-M": (bd81a76(pwm=stretching(20_000)), 1000, 20_000),
}


@pytest.mark.parametrize("name", CHIPS)
@pytest.mark.parametrize("stride", [37, pytest.param(1, marks=pytest.mark.exhaustive)])
def test_pairs_of_levels(name, stride):
    table, pulse_ns, max_hz = CHIPS[name]
    chip = chip_for(config_of(main=table).panel["main"])
    dimmer = Dimmer(configured_mixer(chip), chip.config.brightness)
    waveforms = {dimmer.drive(level).waveform for level in range(1, 1001)}
    # Steady light keeps the period that came before it.
    starts = waveforms | {Waveform(period_ns, period_ns) for period_ns, _ in waveforms}

    def legal(period_ns, duty_ns):
        return duty_ns in (0, period_ns) or (
            pulse_ns <= duty_ns <= period_ns - pulse_ns and 100 <= 1e9 / period_ns <= max_hz
        )

    for start, end in islice(product(sorted(starts), sorted(waveforms)), 0, None, stride):
        states = [start, *dimmer.mixer.modulator.route(start, end)]
        lights = [duty_ns / period_ns for period_ns, duty_ns in states]
        assert lights[-1] == end.fraction
        assert all(a[0] == b[0] or a[1] == b[1] for a, b in pairwise(states)), states
        assert all(legal(*state) for state in states), states
        assert max(lights) == max(lights[0], lights[-1]), states
        assert min(lights) > 0, states


@pytest.mark.parametrize("name", CHIPS)
@given(
    resolution_ns=st.sampled_from([1, 10, 41.667, 52.083, 333.3, 1000, 4883]),
    polarity=st.sampled_from([None, "when-disabled", "never", "until-enabled"]),
    levels=st.lists(st.sampled_from([1, 2, 998, 999, 1000]) | st.integers(1, 1000), max_size=30),
)
def test_any_counter_and_polarity(name, resolution_ns, polarity, levels):
    table = CHIPS[name][0]
    pwm = table["pwm"] | {"resolution_ns": resolution_ns, "inverted": bool(polarity)}
    rig = Rig(table | {"pwm": pwm}, start=False)
    (port,) = rig.board.pwms.values()
    port.hardware.takes_polarity = polarity
    rig.start()
    assert port.read().inversed == (polarity == "when-disabled")
    for level in levels:
        rig.panel.set_level(level, 0)
        rig.assert_lit_at(level)


def test_a_tick_of_no_whole_nanoseconds_leaves_no_gap_short_by_one():
    tick_ns = Fraction("52.083")
    modulator = IdealModulator(PulseLimits(100, 1000, 50_000), 1000, 130, float(tick_ns), False)
    # The new duty ends 960 ticks, or 49,999.68 ns, before the old period does.
    for ticks in range(19_300, 19_400):
        full = Waveform(ceil(ticks * tick_ns), ceil(ticks * tick_ns))
        end = Waveform(ceil((ticks + 1) * tick_ns), ceil((ticks - 960) * tick_ns))
        for period_ns, duty_ns in modulator.route(full, end):
            assert (period_ns // tick_ns - duty_ns // tick_ns) * tick_ns >= 50_000
