"""The README's install, from a fresh clone, on the arm64 board."""

import time

import pytest

from tests.arm.chroot import changed_copy
from tests.arm.conftest import stock_image_for
from tests.arm.daemon import manual, wait_for_state
from tests.arm.machine import on_host
from tests.support.process import PROJECT

USED_MIB = "df --block-size=1M --output=used / | tail -n1"


@pytest.fixture(scope="module")
def arch():
    return "arm64"


@pytest.mark.benchmark
def test_from_a_clone_to_a_lit_panel(new_board, arch, tmp_path):
    with changed_copy(arch, stock_image_for(arch), tmp_path / "clone.img") as chroot:
        on_host(
            "git",
            "-c",
            "safe.directory=*",
            "clone",
            "-q",
            f"file://{PROJECT}",
            chroot.root / "root/ledbld",
        )
        # The board has no network, so apt finds what it would download in its cache.
        chroot.run("""
            apt-get update -qq
            apt-get install -qq --download-only --no-install-recommends \\
                $(/root/ledbld/debian/control-field Build-Depends)
            echo 'Acquire::Retries 0;' >/etc/apt/apt.conf.d/no-network
        """)
    board = new_board(tmp_path / "clone.img")
    board.boot()
    before_mib = int(board.run(USED_MIB))
    for line in manual("../README.md", "Install").splitlines():
        began_s = time.monotonic()
        board.run(f"cd /root/ledbld; {line}")
        print(f"\n{time.monotonic() - began_s:.0f} s: {line}")
    wait_for_state(board, "on")
    assert board.pins()[-1].lit
    print(f"The disk holds {int(board.run(USED_MIB)) - before_mib} MiB more")
