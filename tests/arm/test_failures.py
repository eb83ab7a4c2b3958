"""Each of these boots a board on which something has gone wrong, or from which ledbld has gone."""

import pytest

from tests.arm.daemon import (
    CONFIG,
    STATUS,
    assert_lit_at_the_default,
    driver_of_the_node,
    show,
)


@pytest.fixture
def board(new_board, installed_image):
    board = new_board(installed_image)
    board.boot()
    return board


def assert_the_kernel_lights_it_after_a_boot(board):
    board.boot()
    assert driver_of_the_node(board) == "pwm-backlight"
    assert_lit_at_the_default(board.pins()[-1])


def test_a_bad_file_on_a_read_only_root_with_no_help_from_the_initramfs(board):
    board.run(f"""
        echo 'x =' >>{CONFIG}
        systemctl mask systemd-remount-fs.service
    """)
    # With no console on it, the display stays blank until it is told otherwise.
    board.boot("ro fbcon=map:1", initramfs="bare-initrd.img")
    assert board.run("findmnt -no OPTIONS /").startswith("ro")
    board.wait_for("in 'x ='", "systemctl show -p StatusText ledbld")
    board.wait_for("failed", "systemctl is-active ledbld")
    assert not any(state.enable for state in board.pins())
    board.run("echo 0 >/sys/class/graphics/fb0/blank")
    board.wait_for("exited", "systemctl show -p SubState ledbld-first-light")
    assert_lit_at_the_default(board.pins()[-1])


def test_a_misspelt_takeover_leaves_the_kernels_driver_and_a_message(board):
    board.run("""
        echo 'options ledbld_bl takeover=backlihgt' >/etc/modprobe.d/ledbld.conf
        update-initramfs -u
    """)
    assert_the_kernel_lights_it_after_a_boot(board)
    board.wait_for("io-error", STATUS)
    assert "has takeover=backlihgt. Write takeover=backlight" in show(board, "StatusText")


def test_without_the_modules_package_the_kernels_driver_is_back(board):
    board.run("apt-get -y remove ledbld-dkms")
    assert_the_kernel_lights_it_after_a_boot(board)
    board.wait_for("the module ledbld_bl is not loaded", STATUS)


@pytest.mark.parametrize("command", ["remove ledbld", "purge ledbld ledbld-dkms"])
def test_a_removal_leaves_light_and_the_kernels_driver_is_back(board, command):
    board.run(f"apt-get -y {command}")
    assert_lit_at_the_default(board.pins()[-1])
    assert_the_kernel_lights_it_after_a_boot(board)
