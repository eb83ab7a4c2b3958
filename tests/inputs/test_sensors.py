"""The ambient light sensor and the temperature sensor, including their failures."""

import random
from itertools import cycle

import pytest

from ledbld.backend.ports import DeviceError
from ledbld.base.dbus_api import NotSupportedError
from tests.support.boards import bd81a76
from tests.support.rig import Rig

THERMAL = {"zone": "soc"}


def in_light(lux, **ambient):
    rig = Rig(bd81a76(ambient={"device": "als", **ambient}), start=False)
    rig.board.ambient_lux = lux
    rig.start()
    rig.advance(2000)
    rig.log.clear()
    return rig


def settle(rig, **world):
    vars(rig.board).update(world)
    rig.advance(30_000)
    return rig.panel.actual_level, rig.panel.limited_by


def test_the_level_follows_the_ambient_curve_and_the_users_level_is_kept():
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


def test_a_correction_holds_in_its_light_and_fades_with_the_distance():
    rig = in_light(5000)
    rig.panel.set_level(600)
    assert settle(rig) == (600, "")
    plain_at_500, plain_at_50 = 650, 350
    assert plain_at_500 - 200 < settle(rig, ambient_lux=500)[0] < plain_at_500 - 100
    assert settle(rig, ambient_lux=50)[0] == pytest.approx(plain_at_50, abs=25)
    assert settle(rig, ambient_lux=5000)[0] == pytest.approx(600, abs=25)
    rig.panel.set_auto(False)
    rig.panel.set_auto(True)
    assert settle(rig)[0] == pytest.approx(1000, abs=25)


def test_a_correction_leaves_an_earlier_one_as_it_was():
    rig = in_light(500, smoothing_s=0)
    rig.panel.set_level(800)
    settle(rig, ambient_lux=60)
    rig.panel.set_level(200)
    assert [settle(rig, ambient_lux=lux)[0] for lux in (500, 60)] == [800, 200]


@pytest.mark.parametrize(("min_percent", "floor"), [(5, 50), (20, 200)])
def test_only_a_level_set_in_this_light_is_under_the_floor(min_percent, floor):
    rig = in_light(50, min_percent=min_percent)
    rig.panel.set_level(3)
    assert settle(rig)[0] == 3
    assert settle(rig, ambient_lux=20)[0] == floor


def test_a_curve_that_reaches_zero_never_turns_the_backlight_off():
    rig = in_light(0, curve=[[0, 0], [100, 100]], min_percent=0.001)
    assert settle(rig) == (1, "ambient")


def test_one_count_of_noise_in_the_dark_changes_nothing():
    rig = in_light(0)
    for turn in range(60):
        rig.board.ambient_lux = 1 - turn % 2
        rig.advance(5000)
    assert rig.log == []


def test_a_failed_light_sensor_leaves_the_panel_on_and_adjustable(caplog):
    rig = in_light(0)
    rig.board.sensors["ambient"].present = False
    assert settle(rig) == (600, "")
    assert caplog.text.count("continuing without the light sensor") == 1
    rig.panel.set_level(400)
    rig.board.sensors["ambient"].present = True
    assert settle(rig) == (400, "")


def test_a_failed_light_sensor_never_dims_the_panel():
    rig = in_light(0)
    rig.panel.set_level(1)
    assert settle(rig, ambient_lux=50_000)[0] == 1000
    rig.board.sensors["ambient"].present = False
    assert settle(rig)[0] == 1000


@pytest.mark.parametrize(("lux", "step", "level"), [(500, 50, 700), (0, -50, 50)])
def test_a_step_with_no_reading_moves_the_curve_by_one_step(lux, step, level):
    rig = in_light(lux)
    rig.board.sensors["ambient"].present = False
    before, _ = settle(rig)
    assert rig.panel.adjust(step) == before + step
    rig.board.sensors["ambient"].present = True
    assert settle(rig)[0] == level


def test_a_level_under_the_floor_ends_with_the_light_that_it_was_set_in():
    rig = in_light(300)
    rig.panel.set_level(1)
    settle(rig, ambient_lux=5000)
    assert settle(rig, ambient_lux=320)[0] == 50


@pytest.mark.parametrize(
    ("sensor", "world", "level"),
    [("thermal", {"temperature_c": 95}, 300), ("ambient", {"ambient_lux": 0}, 100)],
)
def test_a_sensor_that_is_late_at_boot_is_waited_for(sensor, world, level):
    rig = Rig(bd81a76(thermal=THERMAL, ambient={"device": "als"}), start=False)
    vars(rig.board).update(world)
    levels = rig.record(lambda: rig.panel.actual_level)
    rig.board.sensors[sensor].present = False
    rig.start()
    rig.board.sensors[sensor].present = True
    assert settle(rig)[0] == max(levels) == level


def test_a_thermometer_that_is_right_only_now_and_then_is_one_fault():
    rig = hot()
    for _ in range(20):
        for rig.board.temperature_c, ms in ((-127, 4000), (110, 1000)):
            rig.advance(ms)
    assert (list(rig.panel.faults.active), rig.panel.faults.count) == (["thermal-sensor"], 1)


def test_one_failed_read_changes_nothing():
    rig = in_light(0)
    rig.board.sensors["ambient"].present = False
    rig.advance(1000)
    rig.board.sensors["ambient"].present = True
    settle(rig)
    assert rig.log == []


def test_a_sensor_that_hangs_is_ignored(monkeypatch, caplog):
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


def hot(**thermal):
    rig = Rig(bd81a76(thermal=THERMAL | thermal))
    settle(rig, temperature_c=110)
    rig.log.clear()
    return rig


@pytest.mark.parametrize("failure", ["missing", "hung", -127, 255])
def test_a_dead_thermometer_keeps_its_ceiling_and_is_a_fault(failure, monkeypatch):
    rig = hot()
    sensor, waiting = rig.board.sensors["thermal"], []
    if failure == "hung":
        monkeypatch.setattr(sensor, "read", waiting.append)
    elif failure == "missing":
        sensor.present = False
    else:
        rig.board.temperature_c = failure
    settle(rig)
    assert (rig.log, rig.panel.state, list(rig.panel.faults.active)) == (
        [],
        "on",
        ["thermal-sensor"],
    )
    monkeypatch.undo()
    sensor.present = True
    for done in waiting:
        done(25)
    assert settle(rig, temperature_c=25) == (600, "")
    assert (rig.panel.faults.active, rig.panel.faults.count, rig.panel.faults.reset_count) == (
        {},
        1,
        0,
    )


@pytest.mark.parametrize("reading", [DeviceError("a glitch"), -127, 0])
def test_one_bad_reading_changes_nothing_at_any_interval(reading, monkeypatch):
    rig = hot(interval_ms=10_000)

    def once(done):
        monkeypatch.undo()
        done(reading)

    monkeypatch.setattr(rig.board.sensors["thermal"], "read", once)
    settle(rig)
    assert (rig.log, rig.panel.faults.count) == ([], 0)


@pytest.mark.parametrize("phase", range(5))
def test_a_fast_sensor_that_often_reads_0_in_the_sun_gives_full_brightness(phase, monkeypatch):
    rig = Rig(bd81a76(ambient={"device": "als", "interval_ms": 20}), start=False)
    readings = cycle([0 if place == phase else 20_000 for place in range(5)])
    monkeypatch.setattr(rig.board.sensors["ambient"], "_measure", lambda: next(readings))
    rig.start()
    rig.advance(60_000)
    assert rig.panel.actual_level == 1000
