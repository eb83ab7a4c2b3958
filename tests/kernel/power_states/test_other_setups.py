"""The power states without the present module. vm/run selects the tests by their setup's name."""

import pytest

from tests.kernel.power_states.timeline import EXPECTED, NODES, Timeline

UNANNOUNCED = "suspend without logind"


@pytest.mark.parametrize("node", NODES)
@pytest.mark.parametrize("setup", ["old-module", "overlay", "kernel-panel"])
def test_the_backlight_is_on_in_the_same_phases_as_with_pwm_backlight(setup, node):
    expected = dict(EXPECTED)
    if node == "inverted" and setup != "kernel-panel":
        # The kernel stops the PWM, and the supply is still on.
        expected[UNANNOUNCED] = True
        if setup == "old-module":
            expected["suspend with logind"] = True
    found = Timeline(setup, node).backlight()
    if setup == "overlay":
        # Until its first modeset, the connector does not say that it is off.
        del found["boot"], expected["boot"]
    assert found == expected


@pytest.mark.parametrize("setup", ["old-module", "overlay"])
def test_the_chip_is_restarted_once_after_a_suspend_that_nothing_announces(setup):
    timeline = Timeline(setup, "enable")
    assert timeline.phases[UNANNOUNCED].enable
    assert timeline.order("resumed without logind") == [
        "pwm+",
        "enable-",
        "pwm-",
        "enable+",
        "pwm+",
    ]
    assert timeline.order("resumed with logind") == ["enable+", "pwm+"]


@pytest.mark.parametrize("setup", ["old-module", "overlay"])
@pytest.mark.parametrize("phase", ["reboot", "power-off"])
def test_a_shutdown_changes_no_pin_until_its_end(setup, phase):
    timeline = Timeline(setup, "enable")
    assert timeline.order(f"{phase}: slow stop job") == []
    assert timeline.order(f"{phase}: halted") == ["enable-", "pwm-"]


@pytest.mark.parametrize("setup", ["overlay"])
def test_a_supply_with_its_own_gpio_line_is_switched_by_ledbld(setup):
    for node in ("inverted", "delays"):
        phases = Timeline(setup, node).phases
        for phase in ("blank", "suspend with logind", "reboot: halted", "power-off: halted"):
            assert not phases[phase].supply, (node, phase)
