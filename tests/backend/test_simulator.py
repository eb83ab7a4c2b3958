"""Tests the simulator's chip models by driving their pins directly, without the daemon."""

import pytest

from ledbld.backend.ports import DeviceError
from ledbld.backend.sim.model import HIGH, LOW, UNDEFINED, Signal
from tests.support.boards import ANALOG, BOARDS, bd81a76, bd658x
from tests.support.rig import Rig

GU, MUV = bd658x("BD6581GU", "pwmdrv"), bd658x("BD6583MUV-A", "pwmdrv")
LATCHING = bd658x("BD6583MUV-A", "pwmpow", "tied-high")
BD81 = BOARDS["BD81A76EFV-M"]
HALF = Signal(1_000_000, 500_000)


def running_chip(table):
    """Returns a rig whose daemon has turned the backlight on and then exited."""
    rig = Rig(table)
    rig.daemon.close()
    return rig


def play(rig, actions):
    """Runs each action: either (pin, signal) to drive, or milliseconds to wait."""
    for action in actions:
        if isinstance(action, tuple):
            rig.chip.drive(*action)
        else:
            rig.advance(action)


@pytest.mark.parametrize(
    ("rule", "table", "actions"),
    [
        ("short-on-time", GU, [("pwmdrv", Signal(1_000_000, 49_999))]),
        ("short-on-time", MUV, [("pwmdrv", Signal(1_000_000, 19_999))]),
        ("short-on-time", LATCHING, [("pwmpow", Signal(1_000_000, 49_999))]),
        ("short-on-time", BD81, [("pwm", Signal(1_000_000, 999))]),
        ("short-off-time", GU, [("pwmdrv", Signal(1_000_000, 950_001))]),
        ("short-off-time", BD81, [("pwm", Signal(1_000_000, 999_001))]),
        ("frequency", MUV, [("pwmdrv", Signal(99_999, 50_000))]),
        ("frequency", MUV, [("pwmdrv", Signal(10_000_001, 50_000))]),
        ("frequency", LATCHING, [("pwmpow", Signal(999_999, 500_000))]),
        ("frequency", BD81, [("pwm", Signal(49_999, 20_000))]),
        ("undefined-level", GU, [("pwmdrv", UNDEFINED)]),
        ("pwm-on-rstb", GU, [("rstb", LOW), ("pwmdrv", LOW), 0.5, ("rstb", HIGH)]),
        ("start-order", GU, [("rstb", LOW), 20, ("rstb", HIGH)]),
        ("no-soft-start", GU, [("pwmdrv", LOW), 20, ("pwmdrv", HALF)]),
        ("failsel-with-pwmdrv", GU, [("failsel", HIGH)]),
        ("pwmpow-low", LATCHING, [("pwmpow", LOW), 11]),
        ("pin-without-supply", BOARDS["BD6581GU-pwmpow"], [("supply", LOW)]),
        (
            "en-low-time",
            bd81a76(board={"topology": "boost"}),
            [("en", LOW), 1.9, ("en", HIGH)],
        ),
        ("discharge-time", BD81, [("en", LOW), 19, ("en", HIGH)]),
        ("leden-changed", BD81, [("leden1", HIGH)]),
        ("unused-channel", BD81, [("en", LOW), ("leden2", LOW), 30, ("en", HIGH)]),
        ("pwm-low", BD81, [("pwm", LOW), 110]),
        ("sync-stopped", BD81, [("sync", LOW)]),
        ("sync-frequency", BD81, [("sync", Signal(2700, 1350))]),
        ("sync-duty", BD81, [("sync", Signal(3000, 1100))]),
    ],
)
def test_each_violation_is_detected(rule, table, actions):
    rig = running_chip(table)
    assert rig.chip.violations == {}
    play(rig, actions)
    assert list(rig.chip.violations) == [rule]


def test_too_much_current_is_a_violation():
    rig = running_chip(bd658x("BD6581GU", "pwmdrv", analog=ANALOG | {"series_kohm": 12}))
    rig.board.dac.write(0)
    assert list(rig.chip.violations) == ["led-current"]


@pytest.mark.parametrize(
    ("rstb", "pwmpow", "pwmdrv", "current_ma"),
    [(LOW, HIGH, HIGH, 0), (HIGH, LOW, HIGH, 0), (HIGH, HIGH, HIGH, 120), (HIGH, HIGH, HALF, 60)],
)
def test_truth_table(rstb, pwmpow, pwmdrv, current_ma):
    rig = running_chip(GU)
    play(rig, [("rstb", rstb), ("pwmpow", pwmpow), ("pwmdrv", pwmdrv), 5])
    assert rig.current_ma == current_ma


def test_soft_start_and_the_starting_current():
    rig = running_chip(bd658x("BD6581GU", "pwmdrv", board={"risetl_kohm": 6}))
    play(rig, [("rstb", LOW), ("pwmdrv", LOW), 20, ("rstb", HIGH), 0.9])
    assert rig.current_ma == 0
    play(rig, [0.2])
    assert rig.current_ma == pytest.approx(0.6)
    play(rig, [("pwmdrv", HALF), 1.1])
    assert rig.current_ma == 60


@pytest.mark.parametrize(("failsel", "current_ma"), [("tied-high", 0), ("tied-low", 120)])
def test_failsel_decides_whether_a_fault_latches(failsel, current_ma):
    rig = running_chip(bd658x("BD6581GU", "pwmpow", failsel))
    rig.chip.inject("thermal", 5)
    play(rig, [("pwmpow", HIGH), 100])
    assert rig.current_ma == current_ma
    play(rig, [("rstb", LOW), 10, ("rstb", HIGH), 5])
    assert rig.current_ma == 120


@pytest.mark.parametrize(("duty_ns", "latch_ms"), [(1_000_000, 109.2), (10_000, 10_923)])
def test_a_shorted_string_is_counted_only_while_the_pwm_is_high(duty_ns, latch_ms):
    rig = running_chip(bd81a76())
    rig.chip.drive("pwm", Signal(1_000_000, duty_ns))
    injected_ms = rig.now_ms
    rig.chip.inject("led-short", 0)
    rig.advance_until(lambda: rig.chip.outputs["fail2"])
    assert rig.now_ms - injected_ms == pytest.approx(latch_ms, rel=0.001)
    rig.chip.clear_faults()
    assert rig.current_ma == pytest.approx(5 * 50 * duty_ns / 1e6)
    assert rig.chip.outputs == {"fail1": False, "fail2": True}


def test_the_pwm_rejects_what_the_kernel_rejects():
    pwm = Rig(bd81a76(), start=False).board.pwms["pwm"]
    with pytest.raises(DeviceError):
        pwm.write_enabled(True)
    pwm.write_period(1000)
    with pytest.raises(DeviceError):
        pwm.write_duty(1001)
