"""How long a fault stays published, and when the next try comes. docs/faults.md has the times."""

import pytest

from tests.support.boards import VOUT, bd81a76, bd658x, config_of, merged
from tests.support.rig import Rig, outcomes

SELF_RESTARTING = bd658x("BD6581GU", "pwmdrv")


def ms_to_clear_a_flag(rig):
    line = rig.board.inputs["fault"]
    line.disturb(True)
    rig.advance(50)
    assert rig.panel.faults.active
    line.disturb(False)
    return rig.advance_until(lambda: not rig.panel.faults.active)


def test_a_flag_that_returns_stays_twice_as_long_until_the_chip_has_been_healthy():
    rig = Rig(SELF_RESTARTING)
    waits_ms = [ms_to_clear_a_flag(rig) for _ in range(4)]
    assert waits_ms == pytest.approx([200, 400, 800, 1600], abs=10)
    rig.advance(31_000)
    assert ms_to_clear_a_flag(rig) == pytest.approx(200, abs=10)


def test_a_flag_that_has_returned_is_not_cleared_by_the_wait_from_before():
    rig = Rig(SELF_RESTARTING)
    for _ in range(20):
        for raised in (True, False):
            rig.board.inputs["fault"].disturb(raised)
            rig.advance(150)
    assert rig.panel.faults.count == 1


def test_a_chip_that_restarts_itself_is_faulted_after_ten_seconds_of_one_fault():
    rig = Rig(SELF_RESTARTING)
    ms_to_clear_a_flag(rig)
    rig.advance(5000)
    rig.board.inputs["fault"].disturb(True)
    assert rig.advance_until(lambda: rig.panel.state == "faulted") == pytest.approx(10_000, abs=10)


def test_those_ten_seconds_begin_again_when_the_panel_has_been_dark():
    rig = Rig(merged(SELF_RESTARTING, {"brightness": {"fade_ms": 0}}))
    rig.chip.inject("led-open", 0)
    rig.advance(6000)
    rig.panel.set_power(False)
    rig.advance(1000)
    rig.panel.set_power(True)
    assert rig.advance_until(lambda: rig.panel.state == "faulted") >= 10_000


def ms_to_clear_a_failed_write(rig):
    rig.pwm.writable = False
    rig.panel.set_level(1001 - rig.panel.actual_level, 0)
    assert list(rig.panel.faults.active) == ["io-error"]
    rig.pwm.writable = True
    written_ms = rig.advance_until(lambda: rig.panel.actual_level == rig.panel.user_level)
    return written_ms, written_ms + rig.advance_until(lambda: not rig.panel.faults.active)


def test_writes_that_fail_now_and_then_slow_the_retry_until_a_minute_has_gone_well():
    rig = Rig(bd81a76())
    times_ms = [ms_to_clear_a_failed_write(rig) for _ in range(3)]
    assert times_ms == [(50, 200), (100, 400), (200, 800)]
    rig.advance(61_000)
    assert ms_to_clear_a_failed_write(rig) == (50, 200)


@pytest.mark.parametrize("wait_ms", [3000, 20_000])
def test_a_missing_device_is_a_fault_as_soon_as_the_wait_for_it_is_over(wait_ms):
    rig = Rig(bd81a76(timing={"device_wait_ms": wait_ms}), start=False)
    rig.pwm.present = False
    rig.daemon.start()
    assert rig.advance_until(lambda: rig.panel.faults.count) == wait_ms


def test_a_late_device_that_is_not_announced_is_found_within_a_second():
    rig = Rig(bd81a76(timing={"device_wait_ms": 60_000}), start=False)
    rig.pwm.present = False
    rig.daemon.start()
    rig.advance(30_000)
    rig.pwm.present = True
    assert rig.advance_until(lambda: rig.current_ma) < 1200


@pytest.mark.parametrize(
    ("table", "lit"),
    [(bd81a76(), False), (bd81a76(), True), (bd658x("BD6581GU", "pwmdrv", vout=VOUT), True)],
)
def test_a_device_that_has_come_and_goes_again_is_not_merely_late(table, lit):
    rig = Rig(merged(table, {"timing": {"device_wait_ms": 60_000}}), start=False)
    rig.panel.set_power(lit)
    rig.start()
    rig.advance(2000)
    rig.plug(rig.pwm.role, False)
    assert list(rig.panel.faults.active) == ["io-error"]


def test_an_adc_that_is_late_is_no_fault():
    table = bd658x("BD6581GU", "pwmdrv", vout=VOUT, timing={"device_wait_ms": 60_000})
    rig = Rig(table, start=False)
    rig.board.devices["vout"].present = False
    rig.start()
    rig.advance(20_000)
    rig.plug("vout", True)
    rig.advance(60_000)
    assert rig.panel.faults.count == 0


@pytest.mark.parametrize(("healthy_s", "state"), [(29, "faulted"), (31, "on")])
@pytest.mark.parametrize("dark_between", [False, True])
def test_the_attempts_come_back_after_the_healthy_time_and_no_sooner(
    healthy_s, state, dark_between
):
    rig = Rig(bd81a76(recovery={"attempts": 1}, brightness={"fade_ms": 0}))
    rig.chip.inject("over-current", 1)
    for _ in range(3):
        rig.advance(1000 * healthy_s / 3)
        if dark_between:
            rig.panel.set_power(False)
            rig.advance(100_000)
            rig.panel.set_power(True)
    rig.advance(200)
    rig.chip.inject("over-current", 1)
    rig.advance(1000)
    assert rig.panel.state == state


def after_a_brief_shorted_string():
    rig = Rig(bd81a76(brightness={"curve": "linear", "fade_ms": 0, "floor_percent": 0.1}))
    rig.chip.inject("led-short", 0)
    rig.advance_until(lambda: rig.panel.faults.reset_count)
    rig.chip.clear_faults()
    rig.panel.set_level(10)
    return rig


def test_the_high_time_that_clears_a_shorted_string_adds_up_over_changes_of_the_level():
    steady, changed = after_a_brief_shorted_string(), after_a_brief_shorted_string()
    steady_ms = steady.advance_until(lambda: not steady.panel.faults.active)
    # A quarter of the high time at this duty, a quarter at twice as much, and the rest as before.
    for level, share in ((20, 1 / 4), (10, 1 / 8)):
        changed.advance(share * steady_ms)
        changed.panel.set_level(level)
    rest_ms = changed.advance_until(lambda: not changed.panel.faults.active)
    assert rest_ms == pytest.approx(steady_ms / 2, rel=0.05)


def test_of_two_flags_only_the_one_that_has_gone_is_cleared():
    rig = Rig(bd81a76(recovery={"attempts": 0}))
    for role in ("fail1", "fail2"):
        rig.board.inputs[role].disturb(True)
        rig.advance(1000)
    assert outcomes(rig) == [("fail1", "gave-up"), ("fail2", "gave-up")]
    rig.board.inputs["fail1"].disturb(False)
    rig.advance(5000)
    assert outcomes(rig) == [("fail1", "cleared"), ("fail2", "gave-up")]


def given_up(**recovery):
    rig = Rig(bd81a76(recovery=recovery))
    rig.chip.inject("over-current", 0)
    rig.advance_until(lambda: rig.panel.state == "faulted")
    return rig


@pytest.mark.parametrize(
    ("before", "after", "retries"),
    [({}, {"retry_s": 60}, 1), ({"retry_s": 50}, {}, 0), ({"retry_s": 80}, {"retry_s": 80}, 1)],
)
def test_a_reload_starts_or_ends_the_slow_retry_and_does_not_put_it_off(before, after, retries):
    rig = given_up(**before)
    rig.advance(30_000)
    rig.daemon.reload(config_of(main=bd81a76(recovery=after, brightness={"fade_ms": 100})))
    rig.advance(70_000)
    assert rig.panel.faults.reset_count == 3 + retries


def test_a_slow_retry_that_a_reload_adds_leaves_a_healthy_panel_alone():
    rig = Rig(bd81a76(pins={"fail1": None, "fail2": None}))
    rig.daemon.reload(config_of(main=bd81a76(recovery={"retry_s": 10})))
    rig.panel.set_power(False)
    rig.advance(60_000)
    assert rig.clock.idle


def test_a_reset_by_hand_ends_the_slow_retry():
    rig = given_up(retry_s=60)
    rig.chip.clear_faults()
    rig.panel.reset()
    assert rig.panel.faults.history[0].outcome == "active"
    rig.advance(40_000)
    assert rig.clock.idle


def test_the_slow_retry_goes_on_after_it_has_spared_a_chip_that_ran_clean():
    rig = Rig(bd81a76(recovery={"retry_s": 5, "attempts": 0}, brightness={"floor_percent": 0.5}))
    rig.chip.inject("led-short", 0)
    rig.advance_until(lambda: rig.panel.state == "faulted")
    rig.panel.set_level(1, 0)
    rig.advance(6000)
    assert rig.panel.faults.reset_count == 1
    # At this duty the chip takes 22 s to flag the string again.
    rig.advance(15_000)
    assert rig.panel.faults.reset_count == 1
    rig.advance(15_000)
    assert rig.panel.faults.reset_count == 2
