"""Detection of the low and high levels in an oscilloscope capture."""

import pytest

from tests.support.boards import bd658x, generic

MUV = bd658x("BD6583MUV-A", "pwmpow")
LOW, HIGH = 0.04, 3.24


def capture(cycle, heading="PWM [V]", step_us=0.5):
    """Returns a CSV file with four repetitions of the samples in `cycle`."""
    rows = (f"{count * step_us},{value}" for count, value in enumerate([cycle[-1], *cycle * 4]))
    return "\n".join([f"Time [us],{heading}", *rows])


CYCLES = {
    "a spike": ([HIGH, 8.4, *[HIGH] * 98, *[LOW] * 100], 50_000),
    "far off the screen": ([HIGH, 9.9e37, *[HIGH] * 98, *[LOW] * 100], 50_000),
    "ringing": ([6.5, 2.4, 4.1, *[HIGH] * 97, -3.1, 0.9, -0.8, *[LOW] * 97], 50_000),
    "a short pulse that rings": (
        [7, *[HIGH] * 11, *[-0.9, 0.6, -0.5, 0.4] * 5, *[LOW] * 300],
        6000,
    ),
    "slow edges": ([0.8, 1.2, 2.0, 2.6, *[HIGH] * 96, 2.6, 2.0, 1.2, 0.8, *[LOW] * 96], 50_000),
}


@pytest.mark.parametrize(("cycle", "on_ns"), CYCLES.values(), ids=CYCLES)
def test_outliers_do_not_affect_the_levels(verify, cycle, on_ns):
    found = verify(generic(), capture(cycle))
    assert found["status"] == 0
    assert found["shortest_on_ns"] == on_ns
    levels = found["voltages"]["pwm"]
    assert (levels["low_v"], levels["high_v"]) == (LOW, HIGH)


def test_an_overshoot_does_not_hide_a_short_gap(verify):
    found = verify(generic(), capture([8.4, 8.4, *[HIGH] * 197, LOW]))
    assert found["broken"] == {"short-off-time": 3}


@pytest.mark.parametrize(
    ("heading", "low", "high", "status"),
    [
        ("PWM", 1, 34, 0),
        ("PWM", 128, 161, 0),
        ("PWM", 0.004, 0.14, 0),
        ("PWM [V]", 20, 3360, 0),
        ("PWM [mV]", 4, 340, 1),
    ],
)
def test_without_a_unit_timing_is_checked_but_voltage_is_not(verify, heading, low, high, status):
    found = verify(MUV, capture([high] * 250 + [low] * 250, heading, 2))
    assert found["status"] == status
    assert found["shortest_on_ns"] == 500_000
    assert found["voltages"]["pwmpow"]["in_volts"] == bool(status)
    needs = {each["rule"]: each["needs"] for each in found["not_judged"]}
    assert ("PWM [V]" in needs.get("high-level", "")) == (not status)


@pytest.mark.parametrize(("enable", "status"), [(160, 0), (129, 3)])
def test_without_a_unit_a_steady_wire_uses_the_pwm_threshold(verify, enable, status):
    cycle = [f"{pwm},{enable}" for pwm in [161] * 100 + [128] * 100]
    assert verify(generic(), capture(cycle, "PWM,EN"))["status"] == status
