"""The idle times that the user sets at run time, and the idle time at night (`night.off_s`)."""

import json

import pytest

from tests.support.boards import bd81a76, config_of, merged
from tests.support.busctl import RefusedError
from tests.support.idle import after
from tests.support.rig import Rig

NIGHT = {"line": "HEADLIGHTS", "off_s": 30}


def tap(rig, key="touch"):
    """Returns whether applications got the press."""
    delivered = rig.input_device.send(key, "press")
    rig.input_device.send(key, "release")
    return delivered


def at(rig, night):
    rig.board.night_line.set_active(night)
    return after(rig, 3)


@pytest.mark.parametrize("table", [None, {"dim_s": 500, "off_s": 600}])
def test_the_users_times_count_from_their_write_with_or_without_a_table(table):
    rig = Rig(bd81a76(idle=table))
    after(rig, 400)
    rig.panel.set_idle_time("dim_s", 20)
    rig.panel.set_idle_time("off_s", 40)
    assert [after(rig, seconds) for seconds in (19, 2, 20)] == [600, 100, 0]
    assert not tap(rig)
    assert after(rig, 1) == 600
    for key in ("dim_s", "off_s"):
        rig.panel.set_idle_time(key, 0)
    assert after(rig, 1000) == 600


def test_a_dim_time_that_is_not_shorter_than_the_off_time_is_ignored():
    rig = Rig(bd81a76(idle={"dim_s": 60, "off_s": 120}))
    rig.panel.set_idle_time("off_s", 30)
    assert [after(rig, seconds) for seconds in (29, 2, 100)] == [600, 0, 0]


def test_with_no_input_device_the_users_times_leave_the_panel_on():
    rig = Rig(bd81a76(), start=False)
    rig.backend.input_devices.clear()
    rig.start()
    rig.panel.set_idle_time("off_s", 30)
    assert after(rig, 100) == 600


@pytest.mark.parametrize("how", ["reload", "boot"])
@pytest.mark.parametrize(
    ("edit", "times"), [({"dim_percent": 20}, (5, 0)), ({"off_s": 300}, (5, 300))]
)
def test_each_time_is_saved_until_its_own_key_is_edited(how, edit, times, tmp_path):
    table = bd81a76(idle={"dim_s": 60, "off_s": 120})
    rig = Rig(table, state_dir=tmp_path)
    rig.panel.set_idle_time("dim_s", 5)
    rig.panel.set_idle_time("off_s", 0)
    edited = merged(table, {"idle": edit})
    if how == "reload":
        rig.daemon.reload(config_of(main=edited))
    else:
        rig.daemon.close()
        rig = Rig(edited, state_dir=tmp_path)
    assert rig.panel.idle_times == times


def test_a_panel_that_the_users_time_has_turned_off_stays_off_through_a_crash(tmp_path):
    rig = Rig(bd81a76(), runtime_dir=tmp_path)
    rig.panel.set_idle_time("off_s", 30)
    after(rig, 31)
    rig.log.clear()
    rig.restart(crash=True)
    assert (after(rig, 5), rig.log) == (0, [])
    tap(rig)
    assert after(rig, 1) == 600


@pytest.mark.parametrize("set_meanwhile", ["level", "time"])
def test_a_state_directory_that_is_mounted_late_restores_what_was_not_set_meanwhile(
    set_meanwhile, tmp_path
):
    entry = {"level": 300, "max": 1000, "auto": None, "ambient_shift": 0}
    entry["idle"] = {"off_s": {"seconds": 90, "in_file": None}}
    (mounted := tmp_path / "mounted").mkdir()
    (mounted / "state.json").write_text(json.dumps({"version": 1, "panels": {"main": entry}}))
    rig = Rig(bd81a76(), state_dir=tmp_path / "state")
    if set_meanwhile == "level":
        rig.panel.set_level(800)
    else:
        rig.panel.set_idle_time("dim_s", 50)
    mounted.rename(tmp_path / "state")
    rig.daemon.mounts_changed()
    expected = {"level": (800, (None, 90)), "time": (300, (50, 90))}[set_meanwhile]
    assert (after(rig, 2), rig.panel.idle_times) == expected


def test_the_times_on_the_bus_and_in_ledblctl(bus):
    bus.daemon(main=bd81a76(idle={"dim_s": 100.5}))
    assert bus.ledblctl("idle").stdout == "main: dim after 101 s, off never\n"
    assert bus.ledblctl("-m", "idle", "--dim", "0", "--off", "900").stdout == "main,idle,0,900\n"
    shown = json.loads(bus.ledblctl("--json", "idle").stdout)["panels"]["main"]
    assert (shown["idle_dim_seconds"], shown["idle_off_seconds"]) == (0, 900)
    for words in (("idle", "--off", "1.5"), ("idle", "--dim", "604801"), ("on", "--off", "5")):
        assert bus.ledblctl(*words).returncode == 2
    with pytest.raises(RefusedError, match="use 0 for never, or 1 to 604800"):
        bus.busctl.set("IdleOffSeconds", "u", 604_801)
    bus.busctl.set("IdleOffSeconds", "u", 1)
    bus.busctl.wait(State="off", LimitedBy="idle", IdleOffSeconds=1)


def test_at_night_the_panel_turns_off_and_a_touch_or_dawn_turns_it_on():
    rig = Rig(bd81a76(night=NIGHT))
    assert after(rig, 1000) == 600
    tap(rig)
    assert [at(rig, night=True), after(rig, 26), after(rig, 2)] == [200, 200, 0]
    assert not tap(rig)
    assert [after(rig, 29), after(rig, 2)] == [200, 0]
    assert at(rig, night=False) == 600
    assert tap(rig)


@pytest.mark.parametrize(("night_s", "at_dawn"), [(50, 600), (150, 100), (250, 0)])
@pytest.mark.parametrize("restart", [False, True])
def test_at_dawn_the_daytime_idle_times_decide_the_level(night_s, at_dawn, restart, tmp_path):
    rig = Rig(bd81a76(night=NIGHT, idle={"dim_s": 100, "off_s": 200}), runtime_dir=tmp_path)
    at(rig, night=True)
    assert after(rig, night_s) == 0
    rig.log.clear()
    rig.board.night_line.set_active(False)
    if restart:
        rig.restart()
    assert after(rig, 3) == at_dawn
    assert bool(rig.log) == bool(at_dawn)


def test_a_shorter_daytime_off_time_applies_at_night_too():
    rig = Rig(bd81a76(night=NIGHT, idle={"off_s": 10}))
    at(rig, night=True)
    assert after(rig, 8) == 0


def test_dawn_does_not_end_a_sleep():
    rig = Rig(bd81a76(night=NIGHT))
    at(rig, night=True)
    rig.panel.idle.sleep()
    assert at(rig, night=False) == 0


def test_a_sign_with_no_input_device_is_off_from_dusk_to_dawn():
    rig = Rig(bd81a76(night=NIGHT), start=False)
    rig.backend.input_devices.clear()
    rig.start()
    at(rig, night=True)
    assert after(rig, 31) == 0
    assert at(rig, night=False) == 600
