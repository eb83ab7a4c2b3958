"""What the initramfs hooks pack and start. tests/arm boots the result."""

import re
import subprocess

import pytest

from tests.first_light.board import Board, fill
from tests.support.boards import bd81a76
from tests.support.process import PATIENCE_S, PROJECT


def run_hook(name, root, *words):
    """Runs a script of debian/initramfs on the files under `root`, and returns its lines."""
    text = (PROJECT / "debian/initramfs" / name).read_text()
    # Each program that would act on the host only prints its command line.
    stubs = "".join(
        f'{program}() {{ echo {program} "$@"; }}\n' for program in ("ledbld", "modprobe", "nice")
    )
    text = re.sub(r"(?<![\w!])/(etc|run|usr)/", r"./\1/", text).replace("$initramfs", "$initramfs/")
    return subprocess.run(
        ["dash", "-c", stubs + text, name, *words],
        cwd=root,
        stdout=subprocess.PIPE,
        text=True,
        timeout=PATIENCE_S,
        check=True,
    ).stdout.splitlines()


@pytest.fixture
def board(tmp_path):
    board = Board(tmp_path)
    fill(board.image / "usr/libexec/ledbld", **{"first-light": ""})
    return board


@pytest.mark.parametrize("has_steps", [True, False])
def test_the_module_is_requested_even_if_no_other_driver_depends_on_it(board, tmp_path, has_steps):
    if has_steps:
        board.install(bd81a76())
    drivers = run_hook("fill", board.image, tmp_path / "initramfs", "no-such-kernel")
    assert "ledbld_bl" in drivers
    assert ("of:NTCbrcm,bcm2835-pwm" in drivers) == has_steps


@pytest.mark.parametrize(
    ("options", "loaded"),
    [
        ("options ledbld_bl create=lcd", True),
        ("options ledbld-bl takeover=backlight create=lcd", True),
        ("options ledbld_bl takeover=backlight", False),
        ("# options ledbld_bl create=lcd", False),
    ],
)
def test_the_module_is_loaded_by_name_only_to_create_a_device(board, tmp_path, options, loaded):
    fill(board.image / "etc/modprobe.d", **{"ledbld.conf": options})
    run_hook("fill", board.image, tmp_path / "initramfs", "no-such-kernel")
    commands = run_hook("init-top", tmp_path / "initramfs")
    assert ("modprobe -bq ledbld_bl" in commands) == loaded
