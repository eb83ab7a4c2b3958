"""The order of PWM writes during a level change.

sysfs applies each write immediately, so every intermediate state reaches the chip.
"""

from fractions import Fraction
from functools import cache
from itertools import islice, pairwise, product
from math import ceil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ledbld.chips.catalog import chip_for
from ledbld.output.modulation import configured_mixer
from ledbld.policy.dimmer import Dimmer
from ledbld.policy.modulator import plan_writes
from ledbld.policy.waveform import Waveform
from ledbld.validation.figures import review
from tests.support.boards import bd81a76, bd658x, config_of, on_controller, stretching
from tests.support.controllers import FOR_EVERY_CHIP, model_output
from tests.support.datasheets import DIMMING_PINS
from tests.support.rig import Rig

CHIPS = {
    "BD6581GU-pwmdrv": (bd658x("BD6581GU", "pwmdrv", pwm=stretching()), 50_000, 10_000),
    "BD6583MUV-A-pwmdrv": (bd658x("BD6583MUV-A", "pwmdrv", pwm=stretching()), 20_000, 10_000),
    "BD6583MUV-A-pwmpow": (bd658x("BD6583MUV-A", "pwmpow", pwm=stretching(1000)), 50_000, 1000),
    "BD81A76EFV-M": (bd81a76(pwm=stretching(20_000)), 1000, 20_000),
}


@pytest.mark.grid(one_in=4)
@pytest.mark.parametrize("controller", [None, *FOR_EVERY_CHIP])
@pytest.mark.parametrize("pin", DIMMING_PINS.values(), ids=DIMMING_PINS)
@pytest.mark.parametrize("stride", [1499, pytest.param(53, marks=pytest.mark.exhaustive)])
def test_no_level_change_is_illegal_or_flashes(controller, pin, stride):
    config = config_of(main=on_controller(pin, controller))
    chip = chip_for(config.panel["main"])
    dimmer = Dimmer(configured_mixer(chip), chip.config.brightness)
    waveforms = list(dict.fromkeys(dimmer.drive(level).waveform for level in range(1, 1001)))
    actual_cycle = cache(model_output(controller, None) if controller else lambda *times: times)
    warned = any("times the light" in text for text in review(config, "main").warnings)
    # A 100% duty cycle keeps the previous period.
    steady = {Waveform(ns, ns) for ns, _ in waveforms if waveforms[-1].steady and not warned}
    pairs = [
        *pairwise(waveforms),
        *pairwise(reversed(waveforms)),
        *islice(product([*waveforms, *sorted(steady)], waveforms), 0, None, stride),
    ]
    for start, end in pairs:
        states = [start, *dimmer.mixer.modulator.plan_writes(start, end)]
        assert states[-1].fraction == end.fraction
        if len(states) <= 2:
            continue
        cycles = [actual_cycle(*state) for state in states]
        duty_cycles = [float(high_ns / period_ns) for period_ns, high_ns in cycles]
        assert all(a[0] == b[0] or a[1] == b[1] for a, b in pairwise(states)), states
        assert {pin.broken_rule(*cycle) for cycle in cycles} == {None}, states
        assert min(duty_cycles) > 0, states
        # Allow 1% for rounding. `ledbld check` warns about a controller that doubles a pulse.
        assert max(duty_cycles) <= (3 if warned else 1.01) * max(duty_cycles[0], duty_cycles[-1]), (
            states
        )


@pytest.mark.parametrize("name", CHIPS)
@given(
    resolution_ns=st.sampled_from([1, 10, 41.667, 52.083, 333.3, 1000, 4883]),
    polarity=st.sampled_from([None, "when-disabled", "never", "until-enabled"]),
    levels=st.lists(st.sampled_from([1, 2, 998, 999, 1000]) | st.integers(1, 1000), max_size=30),
)
def test_levels_are_legal_at_any_resolution_and_polarity(name, resolution_ns, polarity, levels):
    table = CHIPS[name][0]
    pwm = table["pwm"] | {"resolution_ns": resolution_ns, "inverted": bool(polarity)}
    rig = Rig(table | {"pwm": pwm}, start=False)
    (port,) = rig.board.pwms.values()
    port.hardware.accepts_polarity = polarity
    rig.start()
    assert port.read().inversed == (polarity == "when-disabled")
    for level in levels:
        rig.panel.set_level(level, 0)
        assert rig.current_ma == rig.approx_healthy_current_ma(level)
        assert (rig.panel.state, rig.chip.violations) == ("on", {})


def test_the_off_time_stays_legal_with_a_fractional_tick():
    tick_ns = Fraction("52.083")
    pwm = stretching(1000, min_frequency_hz=130, resolution_ns=float(tick_ns))
    config = config_of(main=bd658x("BD6581GU", "pwmpow", pwm=pwm)).panel["main"]
    modulator = configured_mixer(chip_for(config)).modulator
    # The new duty ends 960 ticks, or 49,999.68 ns, before the old period does.
    for ticks in range(19_300, 19_400):
        full = Waveform(ceil(ticks * tick_ns), ceil(ticks * tick_ns))
        end = Waveform(ceil((ticks + 1) * tick_ns), ceil((ticks - 960) * tick_ns))
        for period_ns, duty_ns in modulator.plan_writes(full, end):
            assert (period_ns // tick_ns - duty_ns // tick_ns) * tick_ns >= 50_000


def test_a_dip_is_preferred_to_a_flash():
    start, end = Waveform(1000, 500), Waveform(2000, 1000)
    # A duty of 900 would dip less than 500 does, but would first flash to 90%.
    assert plan_writes(start, end, False, lambda *_: [900, 500]) == [Waveform(2000, 500), end]
