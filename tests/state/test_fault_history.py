"""The fault history and the lifetime counts across reboots, and state files that appear late."""

import errno
import json
from pathlib import Path

import pytest

from ledbld.config.constants import Role
from ledbld.state import saved_file
from tests.support.boards import bd81a76, bd658x
from tests.support.rig import Rig, outcomes

HOUR_MS = 3_600_000
# As the manual states it.
MAX_WRITES_PER_DAY = 100


def lifetime(rig):
    """Returns the lifetime faults, resets and hours with the backlight on."""
    faults, resets, on_ns = rig.panel.faults.lifetime
    return faults, resets, round(on_ns / 3600e9, 1)


@pytest.fixture
def writes(monkeypatch):
    """The name of the file of each write to the state directory."""
    names, replace = [], saved_file.replace_text
    monkeypatch.setattr(
        saved_file, "replace_text", lambda *call: (names.append(call[0].name), replace(*call))
    )
    return names


def test_history_and_counts_survive_a_power_cut(tmp_path):
    for boots in (1, 2):
        rig = Rig(bd81a76(), state_dir=tmp_path)
        rig.advance(2.5 * HOUR_MS)
        rig.panel.set_power(False)
        rig.advance(5 * HOUR_MS)
        rig.panel.set_power(True)
        rig.advance(1000)
        rig.chip.inject("over-current", 1)
        rig.advance(3000)
        assert (rig.panel.faults.count, rig.panel.faults.reset_count) == (1, 1)
        assert lifetime(rig) == (boots, boots, 2.5 * boots)
    assert outcomes(Rig(bd81a76(), state_dir=tmp_path)) == [("fail1", "recovered")] * 2


def test_a_power_cut_loses_at_most_an_hour_of_on_time(tmp_path):
    Rig(bd81a76(), state_dir=tmp_path).advance(5.9 * HOUR_MS)
    assert lifetime(Rig(bd81a76(), state_dir=tmp_path)) == (0, 0, 5)


def test_a_restart_counts_nothing_twice_and_loses_no_on_time(tmp_path):
    rig = Rig(bd81a76(), state_dir=tmp_path / "lib", runtime_dir=tmp_path / "run")
    rig.chip.inject("over-current", 1)
    for crash in (False, True):
        rig.advance(0.4 * HOUR_MS)
        rig.restart(crash=crash)
    assert (lifetime(rig), len(outcomes(rig))) == ((1, 1, 0.8), 1)


def test_a_fault_interrupted_by_a_reboot_is_no_longer_active(tmp_path):
    rig = Rig(bd81a76(), state_dir=tmp_path)
    rig.plug(Role.PWM, False)
    rig.advance(3000)
    rig = Rig(bd81a76(), state_dir=tmp_path)
    rig.assert_on_at(600)
    assert outcomes(rig) == [("io-error", "interrupted")]


def test_a_chattering_pin_does_not_wear_the_flash(tmp_path, writes):
    rig = Rig(bd658x("BD6581GU", "pwmdrv"), state_dir=tmp_path)
    # Slow enough that each flap is a fault of its own.
    for _ in range(24 * 3600 // 90):
        for flipped, ms in ((True, 100), (False, 89_900)):
            rig.board.inputs[Role.FAULT].disturb(flipped)
            rig.advance(ms)
    assert rig.panel.faults.count == 960
    assert MAX_WRITES_PER_DAY - 10 <= len(writes) <= MAX_WRITES_PER_DAY
    assert (
        len(json.loads((tmp_path / "faults.json").read_text())["panels"]["main"]["history"]) == 64
    )


@pytest.mark.parametrize(
    "entry", [{}, {"faults": 1, "resets": 0, "lit_ns": 0, "history": [[1, "x", "\0", "active"]]}]
)
def test_a_corrupt_history_is_renamed_and_the_level_is_kept(tmp_path, entry):
    rig = Rig(bd81a76(), state_dir=tmp_path)
    rig.panel.set_level(321)
    rig.daemon.close()
    (tmp_path / "faults.json").write_text(json.dumps({"version": 1, "panels": {"main": entry}}))
    Rig(bd81a76(), state_dir=tmp_path).assert_on_at(321)
    assert (tmp_path / "faults.corrupt").exists()


def save_state(state_dir, level, faults):
    """Runs a daemon that leaves this level and this number of faults in `state_dir`."""
    rig = Rig(bd81a76(), state_dir=state_dir)
    rig.panel.set_level(level)
    for _ in range(faults):
        rig.chip.inject("over-current", 1)
        rig.advance(5000)
    rig.daemon.close()


@pytest.mark.parametrize(("meanwhile", "level"), [(None, 321), (700, 700)])
@pytest.mark.parametrize("under_the_mount", ["nothing", "a directory", "old files"])
def test_a_late_mount_loses_nothing_and_counts_nothing_twice(
    tmp_path, under_the_mount, meanwhile, level
):
    def mount(name):
        var.unlink(missing_ok=True)
        var.symlink_to(name)

    var = tmp_path / "var"
    save_state(tmp_path / "disk/ledbld", 321, faults=2)
    if under_the_mount != "nothing":
        (tmp_path / "root/ledbld").mkdir(parents=True)
    if under_the_mount == "old files":
        save_state(tmp_path / "root/ledbld", 600, faults=1)
    # With "nothing", the link dangles, so the daemon cannot create its directory.
    mount("root")
    rig = Rig(bd81a76(), state_dir=var / "ledbld", runtime_dir=tmp_path / "run")
    rig.assert_on_at(600)
    rig.chip.inject("over-voltage", 1)
    rig.advance(5000)
    rig.restart()
    if meanwhile:
        rig.panel.set_level(meanwhile)
    rig.advance(5000)
    for name in ("disk", "root", "disk"):
        mount(name)
        rig.daemon.mounts_changed()
        rig.advance(10_000)
        rig.assert_on_at(level)
    rig.restart()
    assert lifetime(rig)[:2] == (3, 3)
    rig = Rig(bd81a76(), state_dir=var / "ledbld")
    assert (rig.panel.target_level, lifetime(rig)[:2]) == (level, (3, 3))


def test_a_level_set_before_a_late_mount_keeps_the_saved_corrections(tmp_path):
    def level_at(lux):
        rig.board.ambient_lux = lux
        rig.advance(10_000)
        return rig.panel.actual_level

    table = bd81a76(ambient={"device": "als", "smoothing_s": 0})
    rig = Rig(table, state_dir=tmp_path / "disk")
    level_at(5)
    rig.panel.set_level(70)
    rig.daemon.close()
    rig = Rig(table, state_dir=tmp_path / "var")
    rig.panel.set_level(800)
    (tmp_path / "var").rename(tmp_path / "hidden")
    (tmp_path / "disk").rename(tmp_path / "var")
    rig.daemon.mounts_changed()
    assert [level_at(lux) for lux in (300, 5)] == [800, 70]


def test_an_unreadable_file_is_not_overwritten(tmp_path, monkeypatch, caplog):
    def failing(path, *arguments, **options):
        if path.suffix == ".json":
            raise OSError(errno.EIO, "Input/output error")
        return opened(path, *arguments, **options)

    save_state(tmp_path, 321, faults=2)
    opened = Path.open
    monkeypatch.setattr(Path, "open", failing)
    rig = Rig(bd81a76(), state_dir=tmp_path)
    rig.chip.inject("over-current", 1)
    rig.advance(60_000)
    assert caplog.text.count("faults.json cannot be read") == 1
    monkeypatch.undo()
    rig.advance(3_600_000)
    rig.assert_on_at(321)
    assert lifetime(Rig(bd81a76(), state_dir=tmp_path))[0] == 3


def test_giving_up_is_saved_though_nothing_else_has_changed(tmp_path):
    rig = Rig(bd658x("BD6581GU", "pwmdrv"), state_dir=tmp_path)
    rig.chip.inject("led-open", 0)
    rig.advance(20_000)
    (record,) = json.loads((tmp_path / "faults.json").read_text())["panels"]["main"]["history"]
    assert record[-1] == "gave-up"
