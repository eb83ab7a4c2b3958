"""These tests run on the host, as root, and each drives an emulated board."""

import os
import shutil
from contextlib import closing
from hashlib import sha256
from pathlib import Path

import pytest

from tests.arm.daemon import manual
from tests.arm.machine import QEMU, Machine, on_host
from tests.support.process import PROJECT

CACHE = Path(os.environ["LEDBLD_CACHE"])
PACKAGES = Path(os.environ.get("LEDBLD_PACKAGES", PROJECT / "dist"))
# The edit that the manual asks for. The board's FAIL line is pulled down, so it is active high.
NAME_THE_CHIP = r"""
    sed -i -e 's/^chip = "generic"/chip = "BD81A76EFV-M"/' \
        -e '/^en = /a fail1 = { line = "FAIL", active_low = false }' /etc/ledbld/ledbld.toml
"""


def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.timeout(3600))


@pytest.fixture(
    scope="session",
    params=[pytest.param(arch, marks=pytest.mark.xdist_group(arch)) for arch in QEMU],
)
def arch(request):
    return request.param


def stock_image_for(arch):
    """Two workers may ask for the same one, and only one of them builds it."""
    script = Path(__file__).with_name("build-image")
    return Path(on_host("flock", CACHE / f"{arch}.lock", script, CACHE, arch))


@pytest.fixture(scope="session")
def stock_image(arch):
    return stock_image_for(arch)


@pytest.fixture(scope="session")
def share(tmp_path_factory):
    directory = tmp_path_factory.mktemp("share")
    shutil.copytree(PACKAGES, directory / "dist")
    return directory


@pytest.fixture(scope="session")
def installed_image(arch, stock_image, share, tmp_path_factory):
    """The disk after the manual's steps, just before their reboot. The last one is kept."""
    steps = [
        "sudo apt install ./dist/ledbld_*.deb",
        manual("bring-up.md", "2. Import the board"),
        NAME_THE_CHIP,
        manual("bring-up.md", "4. Hand the pins over"),
    ]
    inputs = [deb.read_bytes() for deb in sorted(share.glob("dist/*.deb"))]
    digest = sha256(repr([stock_image, steps, inputs]).encode()).hexdigest()[:12]
    image = CACHE / f"installed-{arch}-{digest}.img"
    if not image.exists():
        for old in CACHE.glob(f"installed-{arch}-*.img"):
            old.unlink()
        with closing(Machine(arch, stock_image, tmp_path_factory.mktemp("new"), share)) as board:
            board.boot()
            board.mount_share()
            for step in steps:
                print(board.run(f"cd /mnt; {step}"))
            board.shut_down()
            shutil.move(board.disk, image)
    return image


@pytest.fixture(scope="module")
def new_board(arch, share, tmp_path_factory):
    """Makes a board from a disk. It is switched off when the next is made."""
    made = []

    def discard():
        while made:
            board = made.pop()
            board.close()
            board.disk.unlink()

    def new(image, more_tree=""):
        discard()
        made.append(Machine(arch, image, tmp_path_factory.mktemp("board"), share, more_tree))
        return made[0]

    yield new
    discard()
