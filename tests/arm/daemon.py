"""What the tests ask of the service on a board."""

import json
import re

from tests.support.process import PROJECT

CONFIG = "/etc/ledbld/ledbld.toml"
STATUS = "systemctl status --full --lines=50 ledbld"
PANEL = "org.ledbld1 /org/ledbld1/panel/main org.ledbld1.Panel"
# The device tree's default: 128 of 255.
DEFAULT_SHARE = 128 / 255


def manual(page, heading):
    """Returns the first shell snippet after the heading."""
    text = (PROJECT / "docs" / page).read_text()
    return re.search(rf"## {heading}\n.*?```sh\n(.*?)```", text, re.S)[1]


def call(board, method):
    return json.loads(board.run(f"busctl --json=short call {PANEL} {method}"))["data"][0]


def wait_for_state(board, state):
    board.wait_for(f'"{state}"', f"busctl get-property {PANEL} State")


def show(board, name, unit="ledbld"):
    return board.run(f"systemctl show --value -p {name} {unit}")


def seconds(board, name, unit="ledbld"):
    """Returns a time stamp of the unit, counted from the kernel's start."""
    return int(show(board, f"{name}TimestampMonotonic", unit)) / 1e6


def idle_wakeups(board):
    """Returns the daemon's wake-ups in 30 s. Six of them feed systemd's watchdog."""
    threads = f"/proc/{show(board, 'MainPID')}/task/*/status"
    count = f"cat {threads} | awk '/^voluntary/ {{n += $2}} END {{print n}}'"
    # The last timer to end is the one that renews the recovery budget, after 30 s.
    before, after = map(int, board.run(f"sleep 35; {count}; sleep 30; {count}").split())
    return after - before


def driver_of_the_node(board):
    return board.run("basename $(readlink /sys/class/backlight/backlight/device/driver)")


def assert_lit_at_the_default(pins):
    assert pins.lit, pins
    assert 0.99 * DEFAULT_SHARE < pins.duty_ns / pins.period_ns < 1.01 * DEFAULT_SHARE, pins


def assert_the_kernel_lights_it_after_a_boot(board):
    board.boot()
    board.first_light()
    assert driver_of_the_node(board) == "pwm-backlight"
    assert_lit_at_the_default(board.pins()[-1])
