"""The README's first steps on a stock board: no module, no overlay and no reboot."""

import pytest

from tests.arm.daemon import PANEL, call, driver_of_the_node, idle_wakeups, manual, wait_for_state

BRIGHTNESS = "cat /sys/class/backlight/backlight/brightness"


def follow_the_readme(board):
    board.boot()
    board.mount_share()
    board.run(f"cd /mnt; {manual('../README.md', 'Install').partition('make deb')[2]}")
    wait_for_state(board, "on")


def test_it_drives_the_kernels_device_beside_brightnessctl(new_board, stock_image):
    follow_the_readme(board := new_board(stock_image))
    assert (driver_of_the_node(board), board.run(BRIGHTNESS)) == ("pwm-backlight", "4")
    assert call(board, "GetLifetime")["faults"] == 0
    board.run("brightnessctl set 100%")
    board.wait_for("1000", "ledblctl get")
    board.run("ledblctl off")
    wait_for_state(board, "off")
    assert not board.pins()[-1].lit
    board.run("systemctl stop ledbld")
    assert (board.pins()[-1].lit, board.run(BRIGHTNESS)) == (True, "7")


@pytest.mark.benchmark
def test_fade_on_a_device_with_many_steps(new_board, stock_image):
    board = new_board(stock_image, more_tree="&backlight { num-interpolated-steps = <1000>; };")
    follow_the_readme(board)
    board.wait_for("inactive", "systemctl is-active ledbld-first-light-update")
    before, after = board.run(f"""
        busctl call {PANEL} SetBrightness uu 1 0; sleep 10
        busctl call {PANEL} SetBrightness uu 1000 10000
        cat /proc/uptime; sleep 10; cat /proc/uptime
    """).splitlines()
    elapsed_s, idle_s = (
        float(now) - float(then) for then, now in zip(before.split(), after.split(), strict=True)
    )
    print(f"\nThe whole core in a 10 s fade: {100 * (1 - idle_s / elapsed_s):.1f}%")
    assert idle_wakeups(board) <= 7
