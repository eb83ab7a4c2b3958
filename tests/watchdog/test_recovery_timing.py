"""How long a chip fault stays published, and when the next reset comes; see docs/faults.md."""

import pytest

from tests.support.boards import bd81a76, bd658x, config_of, merged
from tests.support.rig import Rig, outcomes

SELF_RESTARTING = bd658x("BD6581GU", "pwmdrv")


def ms_to_clear_a_flag(rig):
    line = rig.board.inputs["fault"]
    line.disturb(True)
    rig.advance(50)
    assert rig.panel.faults.active
    line.disturb(False)
    return rig.advance_until(lambda: not rig.panel.faults.active)


def test_a_recurring_fault_is_published_twice_as_long_until_the_chip_has_been_healthy():
    rig = Rig(SELF_RESTARTING)
    waits_ms = [ms_to_clear_a_flag(rig) for _ in range(4)]
    assert waits_ms == pytest.approx([200, 400, 800, 1600], abs=10)
    rig.advance(31_000)
    assert ms_to_clear_a_flag(rig) == pytest.approx(200, abs=10)


def test_a_recurring_fault_is_not_cleared_by_the_earlier_timer():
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


def test_the_ten_seconds_until_faulted_restart_when_the_panel_has_been_off():
    rig = Rig(merged(SELF_RESTARTING, {"brightness": {"fade_ms": 0}}))
    rig.chip.inject("led-open", 0)
    rig.advance(6000)
    rig.panel.set_power(False)
    rig.advance(1000)
    rig.panel.set_power(True)
    assert rig.advance_until(lambda: rig.panel.state == "faulted") >= 10_000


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


def test_of_two_faults_only_the_one_that_has_ended_is_cleared():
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
    [
        ({"retry_s": 0}, {"retry_s": 60}, 1),
        ({"retry_s": 0}, {}, 6),
        ({"retry_s": 50}, {"retry_s": 0}, 0),
        ({"retry_s": 80}, {"retry_s": 80}, 1),
    ],
)
def test_a_reload_starts_or_ends_the_slow_retry_and_does_not_postpone_it(before, after, retries):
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
    assert rig.only_polls


def test_a_manual_reset_ends_the_slow_retry():
    rig = given_up(retry_s=60)
    rig.chip.clear_faults()
    rig.panel.reset()
    assert rig.panel.faults.history[0].outcome == "active"
    rig.advance(40_000)
    assert rig.only_polls


def test_the_slow_retry_continues_after_skipping_a_chip_that_showed_no_fault():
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
