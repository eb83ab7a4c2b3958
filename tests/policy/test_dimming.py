"""The mapping from levels to light output: curves, PWM and analog dimming, fades and steps."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ledbld.base.dbus_api import InvalidArgsError
from ledbld.chips.catalog import chip_for
from ledbld.validation.figures import levels, review
from tests.support.boards import ANALOG, BOARDS, bd81a76, bd658x, config_of, merged, stretching
from tests.support.rig import Rig


def outputs_by_level(table):
    return [level.fraction for level in levels(config_of(main=table), "main")]


def figures(table):
    return review(config_of(main=table), "main").figures


@pytest.mark.parametrize("board", BOARDS)
@given(
    curve=st.sampled_from(["cie1931", "linear", [[0, 0], [30, 0], [60, 70], [100, 100]]]),
    max_level=st.sampled_from([2, 7, 100, 255, 1000, 4095]),
    floor=st.sampled_from([0, 0.01, 5]),
    ceiling=st.sampled_from([10, 99.9, 100]),
)
def test_light_output_never_falls_as_the_level_rises(board, curve, max_level, floor, ceiling):
    brightness = {
        "curve": curve,
        "max": max_level,
        "floor_percent": floor,
        "ceiling_percent": ceiling,
    }
    outputs = outputs_by_level(merged(BOARDS[board], {"brightness": brightness}))
    assert outputs == sorted(outputs)
    assert outputs[0] > 0


@pytest.mark.parametrize(
    ("table", "dimmest"),
    [
        (bd658x("BD6581GU", "pwmdrv"), (1_000_000, 50_000)),
        (bd658x("BD6583MUV-A", "pwmdrv"), (1_000_000, 20_000)),
        (bd658x("BD6583MUV-A", "pwmpow"), (1_000_000, 50_000)),
        (bd658x("BD6583MUV-A", "pwmdrv", pwm={"resolution_ns": 8000}), (1_000_000, 24_000)),
        (bd81a76(), (1_000_000, 1000)),
    ],
)
def test_level_1_is_the_minimum_pulse_and_the_top_level_is_full_duty(table, dimmest):
    rig = Rig(table)
    rig.panel.set_level(1, 0)
    assert rig.panel.waveform == dimmest
    rig.panel.set_level(1000, 0)
    assert rig.panel.waveform == (1_000_000, 1_000_000)


@pytest.mark.parametrize(
    ("curve", "middle"),
    [("cie1931", 0.1842), ("linear", 0.5), ([[0, 0], [50, 20], [100, 100]], 0.2)],
)
def test_curves(curve, middle):
    outputs = outputs_by_level(bd81a76(pwm=stretching(), brightness={"curve": curve}))
    assert outputs[499] == pytest.approx(middle, abs=0.001)


def test_floor_and_ceiling():
    outputs = outputs_by_level(bd81a76(brightness={"floor_percent": 2, "ceiling_percent": 80}))
    assert (outputs[0], outputs[-1]) == (0.02, 0.8)


def test_a_bd6581gu_at_10_khz_has_only_two_brightnesses():
    assert set(outputs_by_level(bd658x("BD6581GU", "pwmdrv", pwm={"frequency_hz": 10_000}))) == {
        0.5,
        1,
    }


@pytest.mark.parametrize(
    ("table", "dimming_range", "low_flicker_percent"),
    [
        (bd658x("BD6581GU", "pwmdrv", pwm=stretching()), 200, 68),
        (bd658x("BD6583MUV-A", "pwmdrv", pwm=stretching()), 500, 81),
        (bd81a76(pwm=stretching()), 10_000, 98),
        (bd658x("BD6583MUV-A", "pwmdrv", pwm=stretching(), analog=ANALOG), 4000, 81),
        (bd658x("BD6581GU", "pwmdrv", pwm=stretching(), analog=ANALOG), 4000, 81),
    ],
)
def test_range_and_flicker(table, dimming_range, low_flicker_percent):
    found = figures(table)
    assert round(found["dimming_range"]) >= dimming_range
    assert found["low_flicker_percent"] >= low_flicker_percent


def test_a_period_stretches_by_at_most_a_quarter_more_than_its_pulse_needs():
    panel = Rig(BOARDS["BD6581GU-pwmdrv"]).panel
    for level in range(1, 1000):
        panel.set_level(level, 0)
        period_ns, duty_ns = panel.waveform
        assert period_ns == 800_000 or min(duty_ns, period_ns - duty_ns) <= 62_500


def test_hybrid_dimming_has_no_jump_between_pwm_and_analog():
    table = merged(BOARDS["BD6583MUV-A-hybrid"], {"brightness": {"max": 10_000}})
    outputs = levels(config_of(main=table), "main")
    crossover = next(index for index, level in enumerate(outputs) if level.frequency_hz is None)
    assert all(level.frequency_hz is None for level in outputs[crossover:])
    # One DAC code is 2.7% of the minimum current.
    assert (
        max(
            b.fraction / a.fraction for a, b in pairwise(outputs[crossover - 200 : crossover + 200])
        )
        < 1.03
    )


@pytest.mark.parametrize(
    ("volts", "channel_ma"),
    [(0.05, 19.4), (0.2, 14.4), (0.4, 7.7), (0.5, 4.4), (0.6, 1.0), (0.7, 0)],
)
def test_dac_currents_match_the_datasheet_table(volts, channel_ma):
    table = merged(BOARDS["BD6581GU-analog"], {"analog": {"step_mv": 1}})
    rig, code = Rig(table), round(1000 * volts)
    rig.board.dac.write(code)
    assert chip_for(rig.panel.config).dac.current_ma(code) == pytest.approx(channel_ma, abs=0.05)
    assert rig.current_ma / 6 == pytest.approx(channel_ma, abs=0.05)


def test_the_dac_never_sets_more_than_25_ma():
    rig = Rig(merged(BOARDS["BD6581GU-analog"], {"analog": {"series_kohm": 12}}))
    rig.panel.set_level(1000, 0)
    assert 24.9 < rig.current_ma / 6 <= 25
    assert rig.chip.violations == {}


def test_a_fade_runs_on_time_and_leaves_no_timer_running():
    rig = Rig(bd81a76())
    rig.panel.set_level(100, 1000)
    assert rig.panel.actual_level < 600
    rig.advance(475)
    assert rig.panel.actual_level == 350
    rig.advance(525)
    assert (rig.panel.actual_level, rig.panel.fading) == (100, False)
    rig.advance(60_000)
    assert rig.only_polls


def test_a_new_fade_starts_from_the_current_level():
    rig = Rig(bd81a76())
    seen = rig.record(lambda: rig.panel.actual_level)
    rig.panel.set_level(100, 1000)
    rig.advance(475)
    rig.panel.set_level(850, 1000)
    rig.advance(1000)
    assert (min(seen), seen[-1]) == (350, 850)
    assert max(abs(after - before) for before, after in pairwise(seen)) == 13


def test_steps_start_from_the_target_and_stop_at_the_ends():
    panel = Rig(bd81a76()).panel
    panel.set_level(100, 5000)
    assert [panel.adjust(by) for by in (50, -100, -100, -100, 5000)] == [150, 50, 1, 1, 1000]


@pytest.mark.parametrize(("level", "fade_ms"), [(1001, 0), (5, 3_600_001)])
def test_a_value_out_of_range_changes_nothing(level, fade_ms):
    rig = Rig(bd81a76())
    with pytest.raises(InvalidArgsError, match="use 0 to"):
        rig.panel.set_level(level, fade_ms)
    rig.assert_on_at(600)
