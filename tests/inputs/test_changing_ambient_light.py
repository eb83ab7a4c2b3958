"""Automatic brightness in ambient light that changes as on a road, and the user's corrections."""

import random
from itertools import cycle, islice, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ledbld.policy.setting import AutoScale, Setting
from tests.support.boards import generic
from tests.support.rig import Rig

READING_MS = 500


def in_light(lux):
    rig = Rig(generic(ambient={"device": "als"}), start=False)
    rig.board.ambient_lux = lux
    rig.start()
    rig.advance(2100)
    return rig


def drive(rig, readings, seconds):
    """Returns the level after each reading."""
    levels = []
    for rig.board.ambient_lux in islice(cycle(readings), 2 * seconds):
        rig.advance(READING_MS)
        levels.append(rig.panel.actual_level)
    return levels


@pytest.mark.parametrize(
    "readings", [[30_000] * 5 + [300], [20_000] * 4 + [0]], ids=["trees", "saturating sensor"]
)
def test_broken_sunlight_gives_full_brightness_within_ten_seconds_and_keeps_it(readings):
    rig = in_light(300)
    assert drive(rig, readings, 10)[-1] == 1000
    assert min(drive(rig, readings, 300)) == 1000


def test_an_avenue_with_uneven_shadows_never_dims():
    dice, rig, readings = random.Random(1), in_light(300), []
    while len(readings) < 1200:
        readings += [dice.uniform(20_000, 60_000)] * dice.randint(2, 8)
        readings += [dice.uniform(200, 2000)] * dice.randint(1, 4)
    assert min(drive(rig, readings, 600)[30:]) == 1000


def test_it_brightens_out_of_a_tunnel_sooner_than_it_dims_in_one():
    rig = in_light(30_000)
    going_in, coming_out = drive(rig, [30, 60], 30), drive(rig, [30_000], 30)
    dimmed_s = next(count for count, level in enumerate(going_in) if level < 500) / 2
    brightened_s = next(count for count, level in enumerate(coming_out) if level > 900) / 2
    assert brightened_s <= 5 < dimmed_s <= 10


def test_dusk_under_street_lamps_only_dims():
    rig = in_light(2000)
    sky = [2000 * 0.996**count for count in range(2400)]
    levels = drive(rig, [lux + 40 * (count % 7 < 2) for count, lux in enumerate(sky)], 1200)
    assert levels == sorted(levels, reverse=True)
    # The curve's level for 2 lux, within which the hysteresis holds it.
    assert levels[-1] <= 190


@pytest.mark.parametrize(("ambient_lux", "passing_lux"), [(2, 3000), (30_000, 20)])
def test_oncoming_headlights_or_a_bridge_change_nothing(ambient_lux, passing_lux):
    rig = in_light(ambient_lux)
    before = rig.panel.actual_level
    assert set(drive(rig, [passing_lux] * 5 + [ambient_lux] * 15, 120)) == {before}


def level_in(rig, lux):
    return drive(rig, [lux], 20)[-1]


def test_a_correction_holds_beside_another_in_twice_the_light():
    rig = in_light(170)
    rig.panel.set_level(300)
    level_in(rig, 310)
    rig.panel.set_level(900)
    assert [level_in(rig, lux) for lux in (170, 310)] == pytest.approx([300, 900], abs=15)


def test_a_darker_room_never_gets_a_higher_level():
    rig = in_light(300)
    rig.panel.set_level(100)
    assert max(level_in(rig, lux) for lux in (100, 30, 10, 3, 0)) <= 100


def test_an_undone_correction_leaves_the_rest_of_the_curve_unchanged():
    rig = in_light(5000)
    for level in (60, 1000):
        rig.panel.set_level(level)
    assert level_in(rig, 50) == pytest.approx(350, abs=10)


LUX = st.floats(0, 5.5).map(lambda power: 10**power - 1)


@given(st.lists(st.tuples(LUX, st.integers(50, 1000)), min_size=1, max_size=6), st.lists(LUX))
def test_after_any_corrections_the_last_one_holds_and_the_curve_is_monotonic(
    corrections, lux_values
):
    scale = AutoScale([(0, 10), (50, 35), (60, 70), (5000, 100)], 1000, 50, 50)
    setting = Setting(600, 600, auto=True)
    for lux, level in corrections:
        setting = setting.with_lux(lux, scale).with_level(level, scale)
        assert setting.target(scale) == level
    lux_values = sorted([*lux_values, *(10 ** (power / 5) for power in range(25))])
    levels = [setting.with_lux(lux, scale).target(scale) for lux in lux_values]
    assert all(lower <= higher for lower, higher in pairwise(levels))
