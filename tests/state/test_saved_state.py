import json

import pytest

from ledbld.state.memory import Memory
from ledbld.state.saved import SavedState
from tests.support.boards import bd81a76
from tests.support.clock import VirtualClock
from tests.support.rig import Rig

# As the first release wrote it. Every later release must read this.
VERSION_1 = """{"version": 1, "panels": {
    "main": {"level": 250, "max": 1000, "auto": false, "ambient_shift": -40},
    "unplugged": {"level": 7, "max": 10, "auto": null, "ambient_shift": 0}}}"""


class InlineWriter:
    def __init__(self):
        self.jobs = 0

    def submit(self, job, done):
        self.jobs += 1
        done(job())

    def close(self, wait_s):
        pass


@pytest.fixture
def file(tmp_path):
    return tmp_path / "state.json"


def boot(file, runtime_dir=None, **changes):
    clock, writer = VirtualClock(), InlineWriter()
    memory = Memory(SavedState(file.parent, clock, writer), runtime_dir)
    rig = Rig(bd81a76(**changes), memory=memory, clock=clock)
    rig.writer = writer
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


def test_changes_that_never_pause_are_saved_every_minute(file):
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
    boot(file).assert_lit_at(321)


def test_version_1_opens_whole(file):
    file.write_text(VERSION_1)
    rig = boot(file, ambient={"device": "als"})
    assert (rig.panel.facts.auto, rig.panel.facts.ambient_shift) == (False, -40)
    rig.assert_lit_at(250)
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
def test_a_boot_scales_the_level_and_never_restores_dark(file, level, brightness, restored):
    file.write_text(VERSION_1.replace("250", str(level)))
    boot(file, brightness=brightness).assert_lit_at(restored)


def test_a_restart_is_exact_even_before_the_save(file, tmp_path):
    rig = boot(file, tmp_path / "run")
    rig.panel.set_level(3)
    rig.panel.set_power(False)
    rig = boot(file, tmp_path / "run")
    assert (rig.panel.facts.level, rig.panel.state) == (3, "off")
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
        VERSION_1.replace('250, "max": 1000', '0, "max": 0'),
    ],
    ids=range(8),
)
def test_a_corrupt_file_is_set_aside(file, content, caplog):
    file.write_text(content)
    boot(file).assert_lit_at(600)
    assert "is corrupt" in caplog.text
    assert file.with_suffix(".corrupt").read_text() == content


def test_a_file_from_a_later_release_is_left_alone(file, caplog):
    file.write_text('{"version": 2}')
    rig = boot(file)
    rig.panel.set_level(5)
    rig.daemon.close()
    assert "from a later release" in caplog.text
    assert file.read_text() == '{"version": 2}'


def test_a_full_disk_warns_once_and_keeps_the_old_file(file, caplog):
    file.write_text(VERSION_1)
    file.with_suffix(".new").symlink_to("/dev/full")
    rig = boot(file)
    for level in (10, 20):
        rig.panel.set_level(level)
        rig.advance(2000)
    rig.assert_lit_at(20)
    assert (caplog.text.count("No space left"), file.read_text()) == (1, VERSION_1)
    file.with_suffix(".new").unlink()
    rig.daemon.close()
    assert saved(file)["level"] == 20
