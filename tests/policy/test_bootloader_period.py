"""Dimming at a period that the bootloader has set, and that a running PWM cannot change."""

import pytest

from ledbld.backend.ports import PwmState
from ledbld.backend.sim.model import HIGH
from tests.support.boards import on_controller
from tests.support.datasheets import DIMMING_PINS
from tests.support.rig import Rig

PIN = DIMMING_PINS["BD6581GU-pwmdrv"]
PERIOD_NS = 819_200


@pytest.mark.parametrize("controller", ["sun4i", "imx-tpm"])
def test_the_highest_levels_keep_the_minimum_off_time(controller):
    rig = Rig(on_controller(PIN, controller), start=False)
    rig.pwm.preset(PwmState(PERIOD_NS, PERIOD_NS // 2, enabled=True))
    rig.chip.preset(rstb=HIGH)
    rig.advance(1000)
    rig.start()
    for level in range(950, 1001):
        rig.panel.set_level(level, 0)
        rig.advance(20)
        signal = rig.chip.pins["pwmdrv"]
        # These levels would normally use a longer period, which has room for the off time.
        assert signal.period_ns == pytest.approx(PERIOD_NS, rel=0.001), level
        assert PIN.broken_rule(signal.period_ns, signal.high_ns) is None, level
        assert signal.high_ns > 0.85 * signal.period_ns, level
    assert (rig.edges("rstb", False), rig.chip.violations) == ([], {})
