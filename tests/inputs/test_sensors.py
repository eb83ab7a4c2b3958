"""Ambient light and heat."""

import random

import pytest

from ledbld.base.errors import NotSupportedError
from tests.support.boards import bd81a76
from tests.support.rig import Rig

THERMAL = {"zone": "soc"}


def in_light(lux, **more):
    rig = Rig(bd81a76(ambient={"device": "als"}, **more), start=False)
    rig.board.ambient_lux = lux
    rig.start()
    rig.advance(2000)
    rig.log.clear()
    return rig


def settle(rig, **world):
    vars(rig.board).update(world)
    rig.advance(30_000)
    return rig.panel.actual_level, rig.panel.limited_by


def test_the_light_follows_the_curve_and_leaves_the_users_level():
    rig = in_light(50)
    assert settle(rig) == (350, "ambient")
    assert settle(rig, ambient_lux=50_000) == (1000, "")
    rig.panel.set_auto(False)
    assert settle(rig) == (600, "")


def test_noise_around_the_threshold_changes_nothing():
    rig, noise = in_light(100), random.Random(0)
    for _ in range(600):
        rig.board.ambient_lux = 100 * noise.uniform(0.75, 1.3)
        rig.advance(500)
    assert rig.log == []


@pytest.mark.parametrize("lux", [0, 50_000])
def test_a_passing_shadow_or_flash_changes_nothing(lux):
    rig = in_light(500)
    for _ in range(5):
        rig.board.ambient_lux = lux
        rig.advance(2500)
        settle(rig, ambient_lux=500)
    assert rig.log == []


def test_a_manual_change_shifts_the_curve_and_stays():
    rig = in_light(500)
    rig.panel.set_level(800)
    assert settle(rig) == (800, "")
    assert settle(rig, ambient_lux=50)[0] == pytest.approx(500, abs=25)
    assert settle(rig, ambient_lux=500)[0] == pytest.approx(800, abs=30)
    rig.panel.set_auto(False)
    rig.panel.set_auto(True)
    assert settle(rig)[0] == pytest.approx(650, abs=30)


def test_a_failed_light_sensor_leaves_the_panel_lit_and_under_control(caplog):
    rig = in_light(0)
    rig.board.sensors["ambient"].present = False
    assert settle(rig) == (600, "")
    assert caplog.text.count("going on without a sensor") == 1
    rig.panel.set_level(400)
    rig.board.sensors["ambient"].present = True
    assert settle(rig) == (400, "")


def test_one_failed_read_changes_nothing():
    rig = in_light(0)
    rig.board.sensors["ambient"].present = False
    rig.advance(1000)
    rig.board.sensors["ambient"].present = True
    settle(rig)
    assert rig.log == []


def test_a_sensor_that_hangs_loses_its_say(monkeypatch, caplog):
    rig = in_light(0)
    monkeypatch.setattr(rig.board.sensors["ambient"], "read", lambda done: None)
    assert settle(rig) == (600, "")
    assert "has not answered" in caplog.text


def test_auto_needs_a_sensor():
    with pytest.raises(NotSupportedError, match=r"add \[panel.main.ambient\]"):
        Rig(bd81a76()).panel.set_auto(True)


def test_heat_lowers_the_ceiling_with_hysteresis():
    rig = Rig(bd81a76(thermal=THERMAL, brightness={"default_percent": 100}))
    assert [settle(rig, temperature_c=c) for c in (70, 80, 78, 76, 120, 20)] == [
        (1000, ""),
        (650, "thermal"),
        (650, "thermal"),
        (685, "thermal"),
        (300, "thermal"),
        (1000, ""),
    ]


def test_heat_outranks_the_light_sensor_and_a_step_up_does_not_lower_the_users_level():
    rig = in_light(50_000, thermal=THERMAL)
    assert settle(rig, temperature_c=95) == (300, "thermal")
    assert rig.panel.adjust(50) == 650


def test_a_failed_temperature_sensor_lifts_the_ceiling():
    rig = Rig(bd81a76(thermal=THERMAL))
    settle(rig, temperature_c=95)
    rig.board.sensors["thermal"].present = False
    assert settle(rig) == (600, "")
