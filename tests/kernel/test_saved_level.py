import json

import pytest

from tests.kernel.hardware import run
from tests.kernel.service import STATE, board
from tests.support.waiting import wait_until


def saved_level():
    return STATE.exists() and json.loads(STATE.read_text())["panels"]["main"]["level"]


def test_the_level_survives_a_stop_and_a_new_maximum_but_never_as_dark(service):
    service.light()
    service.bus.call("SetBrightness", "uu", 300, 0)
    wait_until(lambda: saved_level() == 300)
    service.bus.set("Power", "b", "false")
    service.systemctl("stop")

    service.light(board(more="brightness.max = 100"), level=30)
    service.bus.call("SetBrightness", "uu", 0, 0)
    service.systemctl("stop")
    assert saved_level() == 0
    service.light(board(more="brightness.restore_min_percent = 12"), level=120)


def test_a_corrupt_file_gives_a_warning_and_light(service):
    STATE.write_bytes(b"\0" * 90)
    service.light()
    service.wait_for_log("is corrupt")


@pytest.mark.parametrize("cause", ["No space left on device", "Read-only file system"])
def test_a_bad_disk_gives_a_warning_and_light(service, cause):
    uid, gid = (run("id", option, "ledbld") for option in ("-u", "-g"))
    run("mount", "-t", "tmpfs", "-o", f"size=4k,mode=755,uid={uid},gid={gid}", "disk", STATE.parent)
    if "space" in cause:
        (STATE.parent / "filler").write_bytes(bytes(4096))
    else:
        run("mount", "-o", "remount,ro", STATE.parent)
    service.light()
    service.bus.call("SetBrightness", "uu", 300, 0)
    service.wait_for_log(cause)
    service.bus.wait(State="on", ActualBrightness=300)


def test_a_directory_that_is_bound_over_the_state_later_is_read(service, tmp_path):
    service.light()
    choice = {"level": 250, "max": 1000, "auto": None, "ambient_shift": 0}
    (tmp_path / STATE.name).write_text(json.dumps({"version": 1, "panels": {"main": choice}}))
    run("chown", "-R", "ledbld", tmp_path)
    run("mount", "--bind", tmp_path, STATE.parent)
    service.bus.wait(ActualBrightness=250)
    service.bus.call("SetBrightness", "uu", 300, 0)
    wait_until(lambda: '"level": 300' in (tmp_path / STATE.name).read_text(), service.log)
