"""ledbld's commands remove only their own files, and never write through a symbolic link."""

import os
import subprocess

import pytest

from tests.first_light.board import Board, fill
from tests.support.boards import bd81a76
from tests.support.process import PROJECT, command

NODE = 'backlight { compatible = "pwm-backlight"; pwms = <&pwm 0 1000000 0>; };'
OPTIONS = "etc/modprobe.d/ledbld-first-light.conf"
STEPS = "etc/ledbld/first-light"


@pytest.fixture
def board(tmp_path):
    board = Board(tmp_path, more=NODE)
    board.write_config(bd81a76())
    return board


def first_light(board):
    return command("ledbld", "first-light", "--device-tree", board.dtb, "--root", board.image)


def link(path, target):
    fill(path.parent)
    path.symlink_to(target)


def add_foreign_files(board):
    """Returns what the directory of the steps has afterwards, by name."""
    fill(board.steps, **{"README": "notes", "main.new": "a draft", "mine.steps": "# by hand"})
    fill(board.steps / "old.steps.d", kept="kept")
    for name in ("config", "linked.steps"):
        link(board.steps / name, "../ledbld.toml")
    return entries(board)


def entries(board):
    return {path.name: path.is_file() and path.read_text() for path in board.steps.iterdir()}


def test_only_its_own_stale_files_are_removed(board):
    first_light(board)
    own = (board.steps / "main.steps").read_text()
    foreign = add_foreign_files(board)
    for name, text in (("a.steps", own), ("b.rescue", own), ("c.steps", ""), ("d.steps", own[:9])):
        (board.steps / name).write_text(text)
    assert first_light(board).returncode == 0
    assert entries(board) | {"checksums": None} == foreign | {"checksums": None}


@pytest.mark.parametrize("action", ["remove", "purge"])
def test_removing_the_package_also_removes_only_those(board, action):
    foreign = add_foreign_files(board)
    first_light(board)
    env = os.environ | {"DPKG_ROOT": str(board.image)}
    subprocess.run(["sh", PROJECT / "debian/postrm", action], env=env, check=True)
    assert (entries(board), (board.image / OPTIONS).exists()) == (foreign, False)


def test_a_masked_file_stays_masked_and_the_images_dev_null_is_untouched(board):
    fill(board.image / "dev", null="a stand-in")
    link(board.image / OPTIONS, "/dev/null")
    result = first_light(board)
    assert (result.returncode, "is masked" in result.stderr) == (0, True)
    assert (board.image / "dev/null").read_text() == "a stand-in\n"
    assert str((board.image / OPTIONS).readlink()) == "/dev/null"


@pytest.mark.parametrize(
    "path", [OPTIONS, f"{STEPS}/main.steps", f"{STEPS}/checksums", f"{STEPS}/.main.steps.new"]
)
@pytest.mark.parametrize("absolute", [False, True])
def test_any_other_link_is_replaced_and_its_target_is_untouched(board, path, absolute):
    victim = fill(board.image / "etc", victim="precious") / "victim"
    link(board.image / path, "/etc/victim" if absolute else victim)
    assert first_light(board).returncode == 0
    assert (victim.read_text(), (board.image / path).is_symlink()) == ("precious\n", False)
    assert "first_light=backlight" in (board.image / OPTIONS).read_text()


def test_a_loop_of_links_does_not_lead_out_of_the_image(board, tmp_path):
    outside = fill(tmp_path / "outside")
    link(board.image / "etc/modprobe.d", outside)
    link(board.image / outside.relative_to("/"), outside)
    result = first_light(board)
    assert (result.returncode, "Too many levels of symbolic links" in result.stderr) == (1, True)
    assert list(outside.iterdir()) == []


def test_no_command_writes_its_output_over_its_input(board):
    for words, victim in (
        (("probe", "--device-tree", board.dtb, "--overlay"), board.dtb),
        (
            ("run", "--simulate", "--bus", "session", "--config", board.config, "--trace"),
            board.config,
        ),
    ):
        before = victim.read_bytes()
        result = command("ledbld", *words, victim.parent / "." / victim.name)
        assert (result.returncode, "would overwrite" in result.stderr) == (2, True)
        assert victim.read_bytes() == before
