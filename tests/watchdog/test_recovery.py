"""Recovery from chip faults: quick resets, giving up and the fault ceiling.

test_fault_table.py has the basic case for each chip and kind of fault.
"""

import pytest

from tests.support.boards import VOUT, bd81a76, bd658x, stretching
from tests.support.rig import Rig, outcomes


def test_the_first_reset_comes_at_once_and_later_ones_back_off():
    rig = Rig(bd81a76(recovery={"attempts": 4, "retry_s": 0}))
    struck_ms = rig.now_ms
    rig.chip.inject("over-current", 0)
    rig.advance(60_000)
    falls, rises = rig.edges("en", False), rig.edges("en", True)
    debounce_ms, soft_start_ms = 2, 66
    assert falls[0] - struck_ms == debounce_ms
    waits = [fall - rise for rise, fall in zip(rises, falls[1:], strict=False)]
    assert waits == pytest.approx([soft_start_ms + debounce_ms + ms for ms in (100, 200, 400)])
    assert outcomes(rig) == [("fail1", "gave-up")]
    assert rig.only_polls


@pytest.mark.parametrize(
    ("duration_ms", "state", "resets", "outcome"),
    [(0, "faulted", 3, "gave-up"), (1, "on", 1, "recovered")],
)
def test_a_reset_counts_even_if_the_daemon_is_held_up_for_all_of_it(
    duration_ms, state, resets, outcome
):
    rig = Rig(bd81a76(recovery={"retry_s": 0}))
    rig.host.stall_ms = lambda: 0 if rig.enabled else 50
    rig.chip.inject("over-current", duration_ms)
    rig.advance(10_000)
    assert (rig.panel.state, rig.panel.faults.reset_count) == (state, resets)
    assert outcomes(rig) == [("fail1", outcome)]


def test_a_level_set_during_recovery_is_applied_afterwards():
    rig = Rig(bd81a76())
    rig.chip.inject("over-current", 1)
    rig.advance(5)
    assert (rig.panel.state, rig.panel.limited_by, rig.enabled) == ("recovering", "fault", False)
    rig.panel.set_level(123, 0)
    rig.advance(1000)
    rig.assert_on_at(123)


@pytest.mark.parametrize("after_ms", [1, 5, 50, 120, 5000])
def test_recovery_never_turns_on_a_panel_that_was_turned_off(after_ms):
    rig = Rig(bd81a76(recovery={"retry_s": 1}, brightness={"fade_ms": 0}))
    rig.chip.inject("over-current", 0)
    rig.advance(after_ms)
    rig.panel.set_power(False)
    rig.log.clear()
    rig.advance(10_000)
    rig.panel.reset()
    rig.advance(10_000)
    assert (rig.panel.state, rig.enabled, rig.edges("en", True)) == ("off", False, [])


@pytest.mark.parametrize("duty_percent", [1, 0.1])
def test_a_shorted_string_at_a_low_duty_is_one_fault_with_growing_intervals(duty_percent):
    brightness = {"floor_percent": duty_percent, "default_percent": 0.1}
    rig = Rig(bd81a76(brightness=brightness, recovery={"healthy_s": 5}))
    rig.chip.inject("led-short", 0)
    rig.advance(3_600_000)
    assert outcomes(rig) == [("fail2", "gave-up")]
    # Three quick resets, and retries after 1, 2, 4 ... 1024 s.
    assert (rig.panel.state, len(rig.edges("en", False))) == ("faulted", 3 + 11)


def test_dimming_after_a_reset_does_not_make_the_fault_a_new_one():
    rig = Rig(bd81a76(recovery={"healthy_s": 1, "attempts": 1, "retry_s": 0}))
    rig.chip.inject("led-short", 0)
    rig.advance_until(lambda: rig.panel.faults.reset_count)
    rig.advance(100)
    rig.panel.set_level(50, 0)
    rig.advance(600_000)
    assert (rig.panel.state, rig.panel.faults.reset_count) == ("faulted", 1)


def test_each_new_fault_gets_a_reset_and_the_history_is_bounded():
    rig = Rig(bd81a76())
    for _ in range(100):
        rig.chip.inject("over-current", 1)
        rig.advance(31_000)
    assert (rig.panel.faults.reset_count, len(rig.panel.faults.history)) == (100, 64)
    rig.assert_on_at(600)


@pytest.mark.parametrize("repaired", [False, True])
def test_a_shorted_string_stays_published_until_it_could_have_come_back(repaired):
    rig = Rig(bd81a76(pwm=stretching(), recovery={"retry_s": 45}))
    rig.chip.inject("led-short", 0)
    rig.advance_until(lambda: rig.panel.state == "faulted")
    if repaired:
        rig.chip.clear_faults()
    rig.panel.set_level(20, 0)
    for power in (False, True):
        rig.panel.set_power(power)
        rig.advance(1000)
    # The chip counts 109 ms of high time, which at this duty takes 49 s.
    rig.advance(50_000)
    assert outcomes(rig) == [("fail2", "gave-up")]
    rig.advance(20_000)
    assert outcomes(rig) == [("fail2", "recovered" if repaired else "gave-up")]


def test_the_time_that_rules_out_a_shorted_string_adds_up_across_wakes():
    rig = Rig(bd81a76(idle={"off_s": 20}, brightness={"floor_percent": 0.1}))
    rig.panel.set_level(1, 0)
    rig.chip.inject("undervoltage", 10)
    faults = []
    # The chip needs 142 ms of high time, which at this duty takes seven wakes and a part of one.
    for _ in range(8):
        rig.advance(100_000)
        faults.append(list(rig.panel.faults.active))
        rig.panel.idle.report_activity()
    assert (faults[5], faults[7]) == (["fail2"], [])


def with_an_open_string(**recovery):
    rig = Rig(bd658x("BD6583MUV-A", "pwmdrv", recovery=recovery, board={"riseth_kohm": 24}))
    rig.panel.set_level(1000, 0)
    rig.chip.inject("led-open", 0)
    rig.advance(20_000)
    assert (rig.panel.state, rig.panel.limited_by) == ("faulted", "fault")
    return rig


def test_a_chip_that_restarts_itself_is_held_in_reset_if_the_user_says_so():
    rig = with_an_open_string(give_up="off", retry_s=60)
    assert not rig.enabled
    rig.chip.clear_faults()
    rig.advance(60_000)
    rig.assert_on_at(1000)


def test_a_chip_that_runs_on_with_an_open_string_stays_within_its_dissipation():
    rig = with_an_open_string(give_up="keep")
    led_pin_v, allowed_mw = 13, 780
    assert allowed_mw / 2 < led_pin_v * rig.current_ma < allowed_mw
    rig.chip.clear_faults()
    rig.advance(1000)
    rig.assert_on_at(1000)


def test_a_panel_with_an_open_string_stays_on_and_adjustable():
    rig = Rig(bd81a76())
    rig.chip.inject("led-open", 0)
    rig.advance(5000)
    rig.panel.set_level(1000, 0)
    assert (rig.panel.state, rig.panel.limited_by, rig.current_ma) == ("faulted", "", 250)


def test_giving_up_can_hold_the_reset_until_a_fresh_start():
    rig = Rig(bd81a76(recovery={"give_up": "off"}))
    rig.chip.inject("led-open", 0)
    rig.advance(5000)
    rig.panel.set_level(700)
    rig.advance(5000)
    assert (rig.panel.state, rig.panel.limited_by, rig.enabled) == ("faulted", "fault", False)
    rig.panel.reset()
    rig.advance(5000)
    assert (rig.panel.state, rig.panel.faults.reset_count) == ("faulted", 7)
    rig.chip.clear_faults()
    rig.panel.reset()
    rig.advance(1000)
    rig.assert_on_at(700)


@pytest.mark.parametrize("give_up", ["keep", "off"])
def test_the_slow_retry_restarts_a_chip_that_has_cooled(give_up):
    recovery = {"retry_s": 60, "give_up": give_up}
    rig = Rig(bd658x("BD6581GU", "pwmpow", "tied-high", recovery=recovery))
    rig.chip.inject("thermal", 150_000)
    rig.advance(170_000)
    assert (rig.panel.state, rig.panel.faults.reset_count) == ("faulted", 5)
    rig.advance(20_000)
    rig.assert_on_at(600)


def test_a_reset_is_not_called_a_success_before_vout_has_been_read():
    vout = VOUT | {"interval_ms": 5000}
    rig = Rig(bd658x("BD6581GU", "pwmpow", "tied-high", pins={"fault": None}, vout=vout))
    rig.chip.inject("diode-open", 0)
    rig.advance(120_000)
    assert outcomes(rig) == [("no-output", "gave-up")]


def test_the_fault_ceiling_comes_at_once_and_lifts_with_a_fade():
    table = bd658x("BD6583MUV-A", "pwmdrv", board={"riseth_kohm": 24}, brightness={"fade_ms": 2000})
    rig = Rig(table)
    rig.panel.set_level(1000, 0)
    rig.advance(2000)
    rig.chip.inject("led-open", 0)
    rig.advance_until(lambda: rig.panel.faults.active)
    limited = rig.panel.actual_level
    rig.advance(3000)
    assert rig.panel.actual_level == limited < 1000
    rig.chip.clear_faults()
    rig.advance_until(lambda: not rig.panel.faults.active)
    rig.advance(1000)
    assert limited < rig.panel.actual_level < 1000


def test_a_fade_with_an_open_string_is_not_reported_as_limited_by_the_fault():
    rig = Rig(bd81a76())
    rig.chip.inject("led-open", 0)
    rig.advance(5000)
    rig.panel.set_level(1000, 2000)
    rig.advance(500)
    assert rig.panel.limited_by == ""
