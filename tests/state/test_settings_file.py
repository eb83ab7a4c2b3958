"""Saving the user's settings in state.json, and loading them, also from earlier releases."""

import errno
import json
import os
import shutil
from pathlib import Path

import pytest

from tests.support.boards import bd81a76
from tests.support.rig import Rig

SENSOR = {"device": "als", "smoothing_s": 0}
# Both samples are as release 0.1 wrote them, and every later release must read them.
# The directory holds its files for etc/kiosk.toml, after a change to level 450 at 300 lux.
RELEASE_0_1 = Path(__file__).with_name("format_1")
VERSION_1 = """{"version": 1, "panels": {
    "main": {"level": 250, "max": 1000, "auto": false, "ambient_shift": -40},
    "unplugged": {"level": 7, "max": 10, "auto": null, "ambient_shift": 0}}}"""


@pytest.fixture
def file(tmp_path):
    return tmp_path / "state.json"


def boot(file, runtime_dir=None, lux=300, **changes):
    rig = Rig(bd81a76(**changes), state_dir=file.parent, runtime_dir=runtime_dir, start=False)
    rig.board.ambient_lux = lux
    rig.start()
    return rig


def saved(file, panel="main"):
    return json.loads(file.read_text())["panels"][panel]


def test_a_burst_is_written_once_and_soon_after_it_ends(file):
    rig = boot(file)
    for level in range(1, 501):
        rig.panel.set_level(level)
        rig.advance(50)
    rig.advance(1000)
    assert (rig.writer.jobs, saved(file)["level"]) == (1, 500)


def test_continuous_changes_are_saved_every_minute(file):
    rig = boot(file)
    for level in range(1, 401):
        rig.panel.set_level(level)
        rig.advance(500)
    assert rig.writer.jobs == 3


def test_only_the_users_level_is_saved_and_also_at_exit(file):
    rig = boot(file, idle={"dim_s": 1, "off_s": 2})
    rig.advance(5000)
    rig.panel.set_power(False)
    rig.advance(5000)
    assert not file.exists()
    rig.panel.set_level(321)
    rig.daemon.close()
    boot(file).assert_on_at(321)


def test_every_field_of_version_1_is_loaded(file):
    file.write_text(VERSION_1)
    rig = boot(file, ambient={"device": "als"})
    assert (rig.panel.setting.auto, rig.panel.setting.pending_steps) == (False, -40)
    rig.assert_on_at(250)
    rig.panel.set_level(251)
    rig.daemon.close()
    assert saved(file, "unplugged") == json.loads(VERSION_1)["panels"]["unplugged"]


@pytest.mark.parametrize(
    ("level", "brightness", "restored"),
    [
        (250, {"max": 100}, 25),
        (250, {"max": 65_535}, 16_384),
        (0, {}, 50),
        (3, {"restore_min_percent": 20}, 200),
        (0, {"restore_min_percent": 0.001, "max": 10}, 1),
    ],
)
def test_a_boot_scales_the_level_and_never_restores_0(file, level, brightness, restored):
    file.write_text(VERSION_1.replace("250", str(level)))
    boot(file, brightness=brightness).assert_on_at(restored)


def test_a_restart_is_exact_even_before_the_save(file, tmp_path):
    rig = boot(file, tmp_path / "run")
    rig.panel.set_level(3)
    rig.panel.set_power(False)
    rig = boot(file, tmp_path / "run")
    assert (rig.panel.setting.level, rig.panel.state) == (3, "off")
    rig.advance(1000)
    assert saved(file)["level"] == 3


@pytest.mark.parametrize(
    "content",
    [
        "",
        "\0" * 100,
        VERSION_1[:60],
        "[]",
        "[" * 100_000,
        VERSION_1.replace("250", "2500"),
        VERSION_1.replace("250", "2.5"),
        VERSION_1.replace("-40", '0, "corrections": {"percents": [1.0], "anchors": []}'),
        VERSION_1.replace('250, "max": 1000', '0, "max": 0'),
    ],
    ids=range(9),
)
def test_a_corrupt_file_is_renamed(file, content, caplog):
    file.write_text(content)
    boot(file).assert_on_at(600)
    assert "is corrupt" in caplog.text
    assert file.with_suffix(".corrupt").read_text() == content


def test_a_file_from_a_later_release_is_left_alone(file, caplog):
    file.write_text('{"version": 2}')
    rig = boot(file)
    rig.panel.set_level(5)
    rig.daemon.close()
    assert "from a later release" in caplog.text
    assert file.read_text() == '{"version": 2}'


def test_a_full_disk_warns_once_and_keeps_the_old_file(file, caplog, monkeypatch):
    def full(fd):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    file.write_text(VERSION_1)
    monkeypatch.setattr(os, "fsync", full)
    rig = boot(file)
    for level in (10, 20):
        rig.panel.set_level(level)
        rig.advance(2000)
    rig.assert_on_at(20)
    assert (caplog.text.count("No space left"), file.read_text()) == (1, VERSION_1)
    monkeypatch.undo()
    rig.daemon.close()
    assert saved(file)["level"] == 20


def level_at(rig, lux):
    """Returns the level once it has settled at this ambient light."""
    rig.board.ambient_lux = lux
    rig.advance(10_000)
    return rig.panel.actual_level


@pytest.mark.parametrize("name", ["state.json", "main.1"])
def test_the_shift_of_release_0_1_becomes_a_correction_at_the_present_lux(file, tmp_path, name):
    shutil.copy(RELEASE_0_1 / name, tmp_path)
    for _ in range(2):
        rig = boot(file, tmp_path, ambient=SENSOR)
        assert [level_at(rig, lux) for lux in (300, 50_000, 300)] == [450, 1000, 450]
        rig.daemon.close()
        (tmp_path / "main.2").unlink()
    assert (saved(file)["ambient_shift"], (tmp_path / "main.1").exists()) == (0, False)


def test_corrections_that_release_0_2_has_saved_keep_their_meaning(file):
    # Release 0.2 saved 700 at 300 lux and 120 at 5 lux, and then gave these levels.
    levels = {0: 52, 5: 120, 20: 267, 80: 475, 300: 700, 1000: 833, 3000: 963, 20000: 1000}
    shutil.copy(Path(__file__).with_name("release_0_2") / "state.json", file)
    for _ in range(2):
        rig = boot(file, ambient=SENSOR)
        assert {lux: level_at(rig, lux) for lux in levels} == pytest.approx(levels, abs=2)
        rig.panel.set_level(0)
        rig.daemon.close()


def test_corrections_are_saved_and_follow_a_new_maximum(file):
    rig = boot(file, ambient=SENSOR)
    rig.panel.set_level(800)
    level_at(rig, 5)
    rig.panel.set_level(70)
    rig.daemon.close()
    rig = boot(file, ambient=SENSOR, brightness={"max": 100})
    assert [level_at(rig, lux) for lux in (300, 5)] == [80, 7]


@pytest.mark.parametrize(("set_to", "boot_lux"), [(300, 300), (30, 50_000), (0, 50_000)])
def test_no_correction_lowers_the_boot_level_below_the_floor(file, set_to, boot_lux):
    table = {"ambient": SENSOR, "brightness": {"restore_min_percent": 20}}
    rig = boot(file, lux=50_000, **table)
    rig.panel.set_level(set_to)
    rig.daemon.close()
    assert level_at(boot(file, lux=boot_lux, **table), boot_lux) >= 200


def test_the_shift_is_dropped_if_the_saved_level_is_below_the_floor(file):
    file.write_text(VERSION_1.replace("250", "3").replace("false", "true").replace("-40", "-500"))
    assert level_at(boot(file, lux=500, ambient=SENSOR), 500) == 650


@pytest.mark.parametrize("runtime", [False, True], ids=["boot", "restart"])
def test_only_an_edit_of_auto_overrides_the_saved_choice(file, tmp_path, runtime):
    def auto_after_start(configured, chosen=None):
        rig = boot(file, tmp_path if runtime else None, ambient=SENSOR | {"auto": configured})
        found = rig.panel.setting.auto
        rig.panel.set_level(500)
        rig.panel.set_auto(found if chosen is None else chosen)
        rig.daemon.close()
        return found

    assert auto_after_start(True)
    assert not auto_after_start(False, chosen=True)
    assert auto_after_start(False)
