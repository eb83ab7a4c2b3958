"""The hard cases. test_fault_table has the plain ones."""

import logging
from itertools import cycle

import pytest

from ledbld.base.dbus_api import IoError
from tests.support.boards import BOARDS, VOUT, bd81a76, bd658x, stretching
from tests.support.rig import Rig, outcomes
from tests.support.thorough import share_of


def test_the_first_reset_comes_at_once_and_later_ones_back_off():
    rig = Rig(bd81a76(recovery={"attempts": 4}))
    struck_ms = rig.now_ms
    rig.chip.inject("over-current", 0)
    rig.advance(60_000)
    falls, rises = rig.edges("en", False), rig.edges("en", True)
    debounce_ms, soft_start_ms = 2, 66
    assert falls[0] - struck_ms == debounce_ms
    waits = [fall - rise for rise, fall in zip(rises, falls[1:], strict=False)]
    assert waits == pytest.approx([soft_start_ms + debounce_ms + ms for ms in (100, 200, 400)])
    assert outcomes(rig) == [("fail1", "gave-up")]
    assert rig.clock.idle


@pytest.mark.parametrize(
    ("duration_ms", "state", "resets", "outcome"),
    [(0, "faulted", 3, "gave-up"), (1, "on", 1, "recovered")],
)
def test_a_reset_counts_even_if_the_daemon_is_held_up_for_all_of_it(
    duration_ms, state, resets, outcome
):
    rig = Rig(bd81a76())
    rig.host.stall_ms = lambda: 0 if rig.enabled else 50
    rig.chip.inject("over-current", duration_ms)
    rig.advance(10_000)
    assert (rig.panel.state, rig.panel.faults.reset_count) == (state, resets)
    assert outcomes(rig) == [("fail1", outcome)]


def test_a_glitch_is_no_fault():
    rig = Rig(bd81a76())
    rig.board.inputs["fail1"].disturb(True)
    rig.advance(1)
    rig.board.inputs["fail1"].disturb(False)
    rig.advance(1000)
    assert (rig.panel.faults.count, rig.log) == (0, [])


def test_a_line_with_no_interrupt_is_polled():
    rig = Rig(bd81a76(), start=False)
    rig.board.inputs["fail1"].has_edges = False
    rig.start()
    rig.chip.inject("over-current", 1)
    rig.advance(1000)
    assert outcomes(rig) == [("fail1", "recovered")]


def test_a_fault_that_was_latched_before_the_daemon_started():
    rig = Rig(bd81a76())
    rig.daemon.close()
    rig.chip.inject("led-open", 1)
    rig.advance(1000)
    rig.new_daemon()
    rig.start()
    rig.advance(1000)
    assert outcomes(rig) == [("fail1", "recovered"), ("fail2", "recovered")]


@pytest.mark.parametrize("sense", [{}, {"pins": {"fault": None}, "vout": VOUT}])
def test_a_slow_start_at_a_low_duty_is_no_fault(sense):
    dim = {"default_percent": 0.1}
    rig = Rig(bd658x("BD6583MUV-A", "pwmdrv", pwm={"frequency_hz": 100}, brightness=dim, **sense))
    assert rig.panel.state == "starting"
    rig.advance(2000)
    assert rig.panel.faults.count == 0
    rig.assert_on_at(1)


@pytest.mark.parametrize(
    ("table", "kind", "detail"),
    [
        (bd81a76(), "over-voltage", "over-voltage or over-current"),
        (bd81a76(), "led-short", "a shorted string, a short circuit"),
        (bd81a76(), "led-open", "FAIL1 and FAIL2 are low: an open string"),
        (bd81a76(pins={"fail2": None}), "led-open", "as only this pin is wired, an open string"),
        (BOARDS["BD6583MUV-A-pwmpow"], "diode-open", "VOUT is 0.0 V, outside 27 to 38 V"),
        (bd658x("BD6581GU", "pwmdrv", pins={"fault": None}, vout=VOUT), "led-open", "44.0 V"),
    ],
)
def test_the_detail_names_the_causes_that_fit(table, kind, detail):
    rig = Rig(table)
    rig.chip.inject(kind, 0)
    rig.advance(5000)
    assert detail in rig.panel.faults.history[0].detail


@pytest.mark.parametrize("half_period_ms", [0.3, 3, 50, 700])
@pytest.mark.parametrize("table", [bd81a76(), bd658x("BD6581GU", "pwmdrv")], ids=["resets", "not"])
def test_a_chattering_pin_floods_nothing(table, half_period_ms, caplog):
    caplog.set_level(logging.INFO)
    rig = Rig(table)
    line = next(iter(rig.board.inputs.values()))
    published = rig.record(lambda: (rig.panel.state, *rig.panel.faults.active))
    for turn in range(int(share_of(30_000) / half_period_ms)):
        line.disturb(turn % 2 == 0)
        rig.advance(half_period_ms)
    assert rig.panel.faults.count >= 1
    assert rig.panel.faults.reset_count <= 3
    assert len(published) < 25
    assert len(caplog.records) < 20


def test_a_level_set_during_recovery_comes_back():
    rig = Rig(bd81a76())
    rig.chip.inject("over-current", 1)
    rig.advance(5)
    assert (rig.panel.state, rig.panel.limited_by, rig.enabled) == ("recovering", "fault", False)
    rig.panel.set_level(123, 0)
    rig.advance(1000)
    rig.assert_on_at(123)


@pytest.mark.parametrize("after_ms", [1, 5, 50, 120, 5000])
def test_recovery_never_lights_a_panel_that_was_turned_off(after_ms):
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
def test_a_shorted_string_at_a_low_duty_does_not_blink_for_ever(duty_percent):
    light = {"floor_percent": duty_percent, "default_percent": 0.1}
    rig = Rig(bd81a76(brightness=light, recovery={"healthy_s": 5}))
    rig.chip.inject("led-short", 0)
    rig.advance(3_600_000)
    assert (rig.panel.state, len(rig.edges("en", False))) == ("faulted", 3)


def test_dimming_after_a_reset_does_not_renew_the_budget_early():
    rig = Rig(bd81a76(recovery={"healthy_s": 1, "attempts": 1}))
    rig.chip.inject("led-short", 0)
    rig.advance_until(lambda: rig.panel.faults.reset_count)
    rig.advance(100)
    rig.panel.set_level(50, 0)
    rig.advance(600_000)
    assert (rig.panel.state, rig.panel.faults.reset_count) == ("faulted", 1)


def test_health_renews_the_budget_and_the_history_is_bounded():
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


@pytest.mark.parametrize(("wakes", "resets"), [(1, 4), (0, 3)])
def test_healthy_time_adds_up_across_wakes(wakes, resets):
    rig = Rig(bd81a76(idle={"off_s": 20}))
    for _ in range(4):
        rig.panel.idle.report_activity()
        rig.advance(1000)
        rig.chip.inject("over-current", 1)
        for _ in range(wakes):
            rig.advance(50 * 3_600_000)
            rig.panel.idle.report_activity()
        rig.advance(50 * 3_600_000)
    assert rig.panel.faults.reset_count == resets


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


def test_a_panel_with_an_open_string_stays_lit_and_obeys():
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
def test_the_slow_retry_relights_a_panel_that_has_cooled(give_up):
    recovery = {"retry_s": 60, "give_up": give_up}
    rig = Rig(bd658x("BD6581GU", "pwmpow", "tied-high", recovery=recovery))
    rig.chip.inject("thermal", 150_000)
    rig.advance(170_000)
    assert (rig.panel.state, rig.panel.faults.reset_count) == ("faulted", 5)
    rig.advance(20_000)
    rig.assert_on_at(600)


def test_a_board_with_no_sense_says_so_and_can_still_be_reset():
    rig = Rig(bd658x("BD6581GU", "pwmpow", "tied-high", pins={"fault": None}))
    rig.chip.inject("over-current", 1)
    rig.advance(5000)
    assert (rig.panel.fault_monitoring, rig.panel.state, rig.current_ma) == (False, "on", 0)
    rig.panel.reset()
    rig.advance(100)
    rig.assert_on_at(600)


def test_a_failed_write_is_retried_with_back_off_and_does_not_blink():
    rig = Rig(bd81a76())
    rig.advance(5000)
    events = []
    rig.panel.listeners.append(lambda: events.append(rig.now_ms))
    rig.board.pwms["pwm"].writable = False
    rig.panel.set_level(200, 0)
    rig.advance(600_000)
    assert (rig.panel.state, outcomes(rig)) == ("recovering", [("io-error", "active")])
    assert len(events) < 200
    rig.board.pwms["pwm"].writable = True
    rig.advance(11_000)
    rig.assert_on_at(200)
    assert rig.edges("en", False) == []


@pytest.mark.parametrize("level", [0, 300])
def test_a_reset_pin_that_sticks_before_the_first_pulse_does_not_leave_the_pwm_low(level):
    rig = Rig(BOARDS["BD6581GU-pwmpow"])
    rig.panel.reset()
    rig.advance_until(lambda: rig.enabled)
    rig.board.outputs["rstb"].writable = False
    rig.panel.set_level(level, 0)
    if level:
        rig.panel.reset()
    rig.advance(1000)
    assert rig.chip.violations == {}
    rig.board.outputs["rstb"].writable = True
    rig.advance(11_000)
    assert (rig.panel.actual_level, rig.enabled) == (level, bool(level))


def test_a_panel_with_a_dead_pwm_can_still_be_turned_off():
    rig = Rig(bd81a76())
    rig.plug("pwm", False)
    with pytest.raises(IoError, match="pwm device has gone"):
        rig.panel.reset()
    rig.panel.set_power(False)
    rig.advance(1000)
    assert not rig.enabled


@pytest.mark.parametrize(
    ("board", "role"),
    [
        *(("BD81A76EFV-M", role) for role in ("en", "pwm", "sync", "fail1", "supply")),
        ("BD6583MUV-A-hybrid", "dac"),
        ("BD6583MUV-A-pwmpow", "vout"),
    ],
)
def test_a_device_that_vanishes_and_returns(board, role):
    rig = Rig(BOARDS[board])
    rig.plug(role, False)
    rig.advance(30_000)
    assert outcomes(rig) == [("io-error", "active")]
    rig.plug(role, True)
    rig.advance(1000)
    assert (outcomes(rig), rig.log) == ([("io-error", "recovered")], [])
    rig.chip.inject("over-current", 10)
    rig.advance(1000)
    assert rig.panel.faults.count == 2


@pytest.mark.parametrize(("late_ms", "faults"), [(1000, 0), (100_000, 1)])
def test_a_late_device_is_waited_for(late_ms, faults):
    rig = Rig(bd81a76(), start=False)
    rig.board.pwms["pwm"].present = False
    rig.daemon.start()
    rig.advance(late_ms)
    rig.board.pwms["pwm"].present = True
    rig.advance(11_000)
    assert rig.panel.faults.count == faults
    rig.assert_on_at(600)


@pytest.mark.parametrize(("role", "method"), [("pwm", "write_duty"), ("fail1", "read")])
def test_a_bug_is_published_and_ends_neither_the_fade_nor_the_watch(role, method, monkeypatch):
    rig = Rig(bd81a76())
    rig.panel.set_level(100, 2000)
    monkeypatch.setattr(rig.board.devices[role], method, lambda *_: 1 / 0)
    rig.chip.inject("over-current", 1)
    rig.advance(100)
    assert "ZeroDivisionError" in rig.panel.faults.active["io-error"].detail
    monkeypatch.undo()
    rig.advance(5000)
    assert rig.panel.faults.reset_count == 1
    rig.assert_on_at(100)


def test_stray_vout_samples_do_not_add_up(monkeypatch):
    rig = Rig(BOARDS["BD6583MUV-A-pwmpow"])
    volts = cycle([0, 2, 2])
    monkeypatch.setattr(rig.board.sensors["vout"], "read", lambda done: done(next(volts)))
    rig.advance(10_000)
    assert (rig.log, rig.panel.faults.count) == ([], 0)


def test_a_fault_line_with_the_other_polarity_is_read_as_the_file_says():
    rig = Rig(bd81a76(pins={"fail1": {"line": "FAIL1", "active_low": False}}))
    rig.assert_on_at(600)
    rig.chip.inject("over-current", 1)
    rig.advance(1000)
    assert outcomes(rig) == [("fail1", "recovered")]


def test_glitches_that_come_in_pairs_do_not_add_up_to_a_chattering_line():
    rig = Rig(bd81a76())
    for _ in range(100):
        for raised in (True, False):
            rig.board.inputs["fail1"].disturb(raised)
        rig.advance(100)
    assert rig.panel.faults.count == 0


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
    bearable = rig.panel.actual_level
    rig.advance(3000)
    assert rig.panel.actual_level == bearable < 1000
    rig.chip.clear_faults()
    rig.advance_until(lambda: not rig.panel.faults.active)
    rig.advance(1000)
    assert bearable < rig.panel.actual_level < 1000


def test_a_resume_finds_a_device_that_has_come_back_unannounced():
    rig = Rig(bd81a76())
    rig.plug("pwm", False)
    rig.advance(55_000)
    rig.daemon.panels.suspend(lambda: None)
    rig.pwm.present = True
    rig.daemon.panels.resume()
    rig.advance(300)
    assert rig.current_ma > 0


def test_a_reset_by_hand_finds_a_device_that_has_come_back_unannounced():
    rig = Rig(bd81a76())
    rig.plug("pwm", False)
    rig.advance(55_000)
    rig.pwm.present = True
    rig.panel.reset()
    rig.advance(1000)
    rig.assert_on_at(600)


def test_a_fade_with_an_open_string_is_not_said_to_be_limited_by_the_fault():
    rig = Rig(bd81a76())
    rig.chip.inject("led-open", 0)
    rig.advance(5000)
    rig.panel.set_level(1000, 2000)
    rig.advance(500)
    assert rig.panel.limited_by == ""
