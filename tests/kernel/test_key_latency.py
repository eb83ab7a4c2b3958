"""A benchmark, and so no part of `make test-kernel`. Both sides are slowed by emulation."""

import subprocess
import time
from statistics import median

import pytest

from tests.kernel import uinput
from tests.kernel.service import board

RUNS = 30


def brightnessctl_ms(device, level):
    """`level` is the one that it already has, so that the daemon takes none of the time."""
    times_ms = []
    for _ in range(RUNS):
        began = time.monotonic()
        subprocess.run(["brightnessctl", "--quiet", "-d", device, "set", str(level)], check=True)
        times_ms.append(1000 * (time.monotonic() - began))
    return median(times_ms)


@pytest.mark.benchmark
def test_key_event_to_first_pwm_write(service, trace):
    service.light(board(more="keys = {}\nuleds = {}"))
    key_ms = []
    with uinput.keyboard() as keys:
        keys.wait_until_opened_by(service.pid)
        for run in range(RUNS):
            key, level = (uinput.DOWN, 600) if run % 2 else (uinput.UP, 650)
            trace.clear()
            pressed_ms = 1000 * time.monotonic()
            keys.key(key)
            # On one emulated core, any work here would be counted against the daemon.
            time.sleep(0.5)
            service.bus.wait(ActualBrightness=level)
            key_ms.append(trace.events()[0].time_ms - pressed_ms)

    print(
        f"\nKey event to first PWM write: {median(key_ms):.1f} ms; "
        f"brightnessctl set: {brightnessctl_ms('ledbld-main::lcd', 600):.1f} ms"
    )
    assert min(key_ms) > 0, "a write from before the key was counted"
