"""The chip stays in reset until the PWM has finished its last cycle at the previous period.

A controller completes the running cycle before it latches a write. If the reset ended sooner, the
chip would start on the rest of that cycle, which can be a flash at full brightness.
"""

import pytest

from ledbld.backend.ports import PwmState
from ledbld.base.clock import MS
from tests.support.boards import bd658x, stretching
from tests.support.rig import Rig

pytestmark = pytest.mark.parametrize("controller", [None, "bcm2835", "rockchip"])


def record_pulses_at_reset_release(rig):
    """Returns a list that gets, for each rising edge of RSTB, the pulses that may still be running.

    They come from the simulator's model of the controller, as high times in milliseconds.
    """
    hardware, releases = rig.pwm.hardware, []

    def on_pin_change():
        if len(rig.edges("rstb", True)) > len(releases):
            cycles = (hardware.cycle(registers) for registers, _ in hardware.still_running())
            releases.append([float(cycle.active_ns / MS) for cycle in cycles if cycle.active_ns])

    rig.log.clear()
    rig.chip.listeners.append(on_pin_change)
    return releases


def test_the_reset_outlasts_a_long_cycle_that_the_bootloader_left_running(controller):
    rig = Rig(bd658x("BD6581GU", "pwmdrv", pwm={"controller": controller}), start=False)
    rig.pwm.preset(PwmState(20 * MS, 20 * MS, enabled=True))
    releases = record_pulses_at_reset_release(rig)
    rig.start()
    assert releases == [[]]
    assert (rig.panel.state, rig.chip.violations) == ("on", {})


def test_a_short_reset_outlasts_the_stretched_period_of_the_previous_level(controller):
    pwm = stretching(controller=controller)
    rig = Rig(bd658x("BD6581GU", "pwmdrv", pwm=pwm, timing={"reset_ms": 1}))
    rig.panel.set_level(998, 0)
    rig.advance(100)
    assert rig.chip.pins["pwmdrv"].high_ns > 5 * MS
    releases = record_pulses_at_reset_release(rig)
    rig.panel.set_level(0, 0)
    rig.panel.set_level(300, 0)
    rig.advance(100)
    assert releases == [[]]
    assert (rig.panel.state, rig.chip.violations) == ("on", {})


@pytest.mark.parametrize("first_level", [1, 998])
def test_the_supply_outlasts_a_long_cycle_after_two_quick_writes(controller, first_level):
    pwm = stretching(controller=controller)
    rig = Rig(bd658x("BD6581GU", "pwmdrv", pwm=pwm, pins={"supply": "VBAT"}))
    rig.panel.set_level(first_level, 0)
    rig.advance(100)
    cycle_ms, began_ms = rig.chip.pins["pwmdrv"].period_ns / MS, rig.now_ms
    for level in (600, 0):
        rig.panel.set_level(level, 0)
    rig.advance(100)
    assert rig.edges("supply", False)[0] - began_ms >= cycle_ms
