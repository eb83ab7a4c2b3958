"""ledbld with its module, against the kernel's pwm-backlight on the same machine."""

import re

import pytest

from tests.kernel.power_states.timeline import EXPECTED, NODES, Timeline, console

SETUPS = "pwm-backlight", "module"


def describe(pins, node):
    supply = "" if NODES[node].supply is None else f", supply {'on' if pins.supply else 'off'}"
    return f"{'on' if pins.backlight else 'off'}{supply}"


@pytest.mark.parametrize("node", NODES)
def test_the_backlight_and_its_supply_are_on_in_the_same_phases(node):
    kernel, ledbld = timelines = [Timeline(setup, node) for setup in SETUPS]
    tables = [{name: describe(pins, node) for name, pins in t.phases.items()} for t in timelines]
    print(f"\n{node:28}{SETUPS[0]:20}ledbld")
    for phase in EXPECTED:
        print(f"{phase:28}{tables[0].get(phase, '?'):20}{tables[1].get(phase, '?')}")
    assert kernel.backlight() == EXPECTED
    assert tables[1] == tables[0]
    assert ledbld.switches() == kernel.switches()


@pytest.mark.parametrize("setup", SETUPS)
def test_the_order_and_the_two_delays_follow_the_node(setup):
    timeline = Timeline(setup, "delays")
    for phase in ("display on", "unblank", "resumed with logind", "resumed without logind"):
        assert timeline.order(phase) == ["pwm+", "supply+", "enable+"], phase
        assert timeline.delay_ms(phase, "supply+", "enable+") >= 400
    for phase in ("blank", *(name for name in EXPECTED if re.search("^suspend|halted", name))):
        assert timeline.order(phase) == ["enable-", "supply-", "pwm-"], phase
        assert timeline.delay_ms(phase, "enable-", "supply-") >= 300


def test_the_chip_is_disabled_before_its_pwm_and_its_supply_stop():
    timeline = Timeline("module", "shared")
    for phase in (name for name, on in EXPECTED.items() if not on and name != "boot"):
        assert timeline.order(phase) == ["enable-", "pwm-", "supply-"], phase


def test_the_state_is_saved_before_var_is_unmounted():
    text = console("module")
    # While a panel has no fault, its history is first written after an hour, or at the end.
    assert re.search(r"saved: .*'main': .*'lit_ns'", text)
    # An encrypted volume can only be closed if the daemon does not keep its file system in use.
    at_the_end = re.findall(
        r"\(vdb\): unmounting|Sending SIGTERM", text.split("next: power-off")[1]
    )
    assert at_the_end == ["(vdb): unmounting", "Sending SIGTERM"]
    assert not re.search(r"Failed unmounting|\(vdb\): recovery|WARNING:|BUG:", text)
