"""Boots of a board on which something has gone wrong, or from which ledbld has gone.

A boot takes minutes, so each test goes on from one case to the next.
"""

from tests.arm.daemon import (
    CONFIG,
    STATUS,
    assert_lit_at_the_default,
    assert_the_kernel_lights_it_after_a_boot,
    show,
)

OPTIONS = "/etc/modprobe.d/ledbld.conf"


def test_a_bad_file_on_a_read_only_root_and_then_a_purge(new_board, installed_image):
    board = new_board(installed_image)
    board.append_offline(CONFIG, "x =\n")
    # The initramfs knows nothing of the display, which stays blank with no console on it.
    board.boot("ro fbcon=map:1 systemd.mask=systemd-remount-fs.service", "bare-initrd.img")
    assert board.run("findmnt -no OPTIONS /").startswith("ro")
    board.wait_for("in 'x ='", "systemctl show -p StatusText ledbld")
    board.wait_for("failed", "systemctl is-active ledbld")
    if board.has_display:
        assert not any(state.enable for state in board.pins())
        board.run("echo 0 >/sys/class/graphics/fb0/blank")
    board.wait_for("exited", "systemctl show -p SubState ledbld-first-light")
    assert_lit_at_the_default(board.pins()[-1])

    board.run("mount -o remount,rw /; apt-get purge ledbld ledbld-dkms")
    assert_lit_at_the_default(board.pins()[-1])
    assert_the_kernel_lights_it_after_a_boot(board)


def test_either_package_removed_and_a_misspelt_takeover(new_board, installed_image):
    board = new_board(installed_image)
    board.boot()
    board.run("apt-get remove ledbld")
    assert_lit_at_the_default(board.pins()[-1])
    assert_the_kernel_lights_it_after_a_boot(board)
    assert board.run("cat /sys/module/ledbld_bl/parameters/takeover").startswith("backlight,")

    board.mount_share()
    board.run(f"sed -i s/=backlight/=backlihgt/ {OPTIONS}; apt-get install /mnt/dist/ledbld_*.deb")
    assert_the_kernel_lights_it_after_a_boot(board)
    board.wait_for("io-error", STATUS)
    assert "has takeover=backlihgt. Write takeover=backlight" in show(board, "StatusText")

    board.run(f"sed -i s/=backlihgt/=backlight/ {OPTIONS}; apt-get remove ledbld-dkms")
    assert_the_kernel_lights_it_after_a_boot(board)
    board.wait_for("the module ledbld_bl is not loaded", STATUS)
