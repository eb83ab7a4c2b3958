"""One boot of the installed board, and what can be tried on it with no further boot."""

import pytest

from tests.arm.daemon import (
    CONFIG,
    PANEL,
    STATUS,
    assert_lit_at_the_default,
    call,
    driver_of_the_node,
    seconds,
    show,
    wait_for_state,
)

STEPS = "/etc/ledbld/first-light/main.steps"
UPDATE = "ledbld-first-light-update.service"


@pytest.fixture(scope="module")
def booted(new_board, installed_image):
    board = new_board(installed_image)
    board.boot()
    wait_for_state(board, "on")
    # These tests break the file and the modules many times, and each update would take a while.
    board.run(f"cp {CONFIG} /root/good.toml; systemctl stop ledbld-first-light-update.path")
    board.wait_for("inactive", f"systemctl is-active {UPDATE}")
    return board


@pytest.fixture
def board(booted):
    yield booted
    print(booted.run("journalctl -b -n60 -u 'ledbld*' -o short-monotonic"))
    booted.run(f"cp /root/good.toml {CONFIG}; systemctl start ledbld")
    wait_for_state(booted, "on")


def test_the_light_comes_in_the_initramfs_in_the_chips_order(board):
    pins = board.pins()
    first = board.first_light()
    assert driver_of_the_node(board) == "ledbld-backlight"
    assert first.time_s < seconds(board, "Userspace", unit="")
    assert_lit_at_the_default(first)

    # The first write is EN low. It stays low for the reset, and rises before the first pulse.
    rise = next(state for state in pins if state.enable)
    assert rise.time_s - pins[1].time_s >= 0.010
    assert (rise.duty_ns, pins.index(first)) == (0, pins.index(rise) + 1)
    assert first.time_s - rise.time_s < 0.070


def test_the_daemon_takes_over_with_no_write_and_no_fault(board):
    assert board.pins()[-1] == board.first_light()
    lifetime = call(board, "GetLifetime")
    assert (lifetime["faults"], lifetime["resets"]) == (0, 0)
    assert board.run("journalctl -b -q -p warning -u 'ledbld*'") == ""
    assert "stale" not in board.run(STATUS)


def test_a_restart_changes_nothing_and_the_daemon_drives_the_first_lights_line(board):
    before = board.pins()
    board.run("systemctl restart ledbld")
    wait_for_state(board, "on")
    assert board.pins() == before
    blank = "graphics/fb0/blank" if board.has_display else "backlight/backlight/bl_power"
    board.run(f"echo 4 >/sys/class/{blank}")
    wait_for_state(board, "off")
    assert not board.pins()[-1].enable
    board.run(f"echo 0 >/sys/class/{blank}")
    wait_for_state(board, "on")


def test_a_stop_sets_the_first_lights_line_free(board):
    assert board.run("ls /sys/class/gpio").split().count("gpio512") == 1
    board.run("systemctl stop ledbld")
    assert "gpio512" not in board.run("ls /sys/class/gpio")
    assert not board.pins()[-1].enable


@pytest.mark.parametrize("before", ["lit", "dim", "off", "stopped"])
def test_a_file_that_is_refused_at_a_start_leaves_light(board, before):
    board.run(f"busctl call {PANEL} SetBrightness uu {1 if before == 'dim' else 6} 0")
    if before == "off":
        board.run(f"busctl set-property {PANEL} Power b false")
        wait_for_state(board, "off")
    elif before == "stopped":
        board.run("systemctl stop ledbld")
    earlier = board.pins()
    board.run(f"echo 'x =' >>{CONFIG}; ! systemctl restart ledbld")
    assert (show(board, "ActiveState"), show(board, "ExecMainStatus")) == ("failed", "78")
    assert "in 'x ='" in show(board, "StatusText")
    assert_lit_at_the_default(board.pins()[-1])
    assert (board.pins() == earlier) == (before == "lit")
    assert board.run("ledbld run 2>/dev/null || echo $?") == "78"


def test_a_daemon_that_cannot_import_leaves_light_and_does_not_blink(board):
    library = "/usr/lib/python3/dist-packages/gi"
    board.run(f"systemctl stop ledbld; mv {library} /root; ! systemctl start ledbld")
    try:
        board.wait_for("cannot import a Python module: No module named 'gi'", STATUS)
        board.wait_for("yes", "[ $(systemctl show --value -p NRestarts ledbld) -ge 1 ] && echo yes")
        lit = board.pins()
        assert_lit_at_the_default(lit[-1])
        board.wait_for("yes", "[ $(systemctl show --value -p NRestarts ledbld) -ge 3 ] && echo yes")
        assert board.pins() == lit
    finally:
        board.run(f"mv /root/gi {library}")


def test_a_channel_that_udev_hands_over_late_is_no_fault(board):
    board.run("""
        systemctl stop ledbld
        udevadm control --stop-exec-queue
        echo 0 >/sys/class/pwm/pwmchip0/unexport
        systemctl start ledbld
    """)
    try:
        board.wait_for("period: Permission denied", STATUS)
        # Five times the wait that an idle udev gets.
        board.run("sleep 10")
        wait_for_state(board, "starting")
    finally:
        board.run("udevadm control --start-exec-queue")
    wait_for_state(board, "on")
    assert call(board, "GetLifetime")["faults"] == 0


def test_a_start_on_a_loaded_core_has_time_to_spare(board):
    board.run("""
        systemctl stop ledbld
        systemd-run -q -u load sh -c 'for n in 1 2 3 4; do while :; do :; done & done; wait'
        systemctl start ledbld || failed=yes
        systemctl stop load
        [ -z "$failed" ]
    """)
    took_s = seconds(board, "ActiveEnter") - seconds(board, "InactiveExit")
    print(f"A start beside four busy processes took {took_s:.0f} s")
    wait_for_state(board, "on")
    assert (show(board, "NRestarts"), call(board, "GetLifetime")["faults"]) == ("0", 0)


def test_a_device_that_never_comes_is_reported(board):
    board.run(f"sed -i 's/78000000.pwm/none.pwm/' {CONFIG}; systemctl restart ledbld")
    assert "no PWM chip is called 'none.pwm'" in board.wait_for("io-error", STATUS)
    board.run("systemctl stop ledbld")


def test_any_user_can_build_an_initramfs_and_it_has_the_steps_drivers(board):
    listing = board.run("""
        cp -r /etc/initramfs-tools /tmp/settings; rm /tmp/settings/hooks/display
        runuser -u nobody -- /usr/sbin/mkinitramfs -d /tmp/settings -o /tmp/initrd
        lsinitramfs /tmp/initrd
    """)
    assert ("main.steps" in listing, "pwm-rockchip.ko" in listing) == (True, True)


def test_an_edit_reaches_the_steps_and_a_stale_initramfs_is_told(board):
    last_duty = f"grep duty_cycle {STEPS} | tail -n1 | tr -cd 0-9"
    before_ns = int(board.run(last_duty))
    board.run(f"""
        systemctl start ledbld-first-light-update.path
        sed -i 's/^default_percent.*/default_percent = 30/' {CONFIG}
    """)
    board.wait_for("is stale; run `update-initramfs -u -k all`", STATUS)
    assert 0 < int(board.run(last_duty)) < before_ns / 4
