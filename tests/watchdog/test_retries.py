"""By default, recovery never stops. How soon the backlight is back, and what that costs."""

import logging

import pytest

from ledbld.backend.sim.model import FAULT_KINDS
from tests.support.boards import EXAMPLES, VOUT, bd81a76, bd658x, config_of, generic, merged
from tests.support.rig import Rig, outcomes

MINUTE_MS, HOUR_MS, DAY_MS = 60_000, 3_600_000, 86_400_000
WITH_PINS = {name: table for name, table in EXAMPLES.items() if table["chip"] != "kernel"}
LATCHES_OFF = bd658x("BD6581GU", "pwmpow", "tied-high")


def ms_until_back(rig, kind, duration_ms):
    """Returns the time from the end of the cause until the current is what it was."""
    healthy_ma = pytest.approx(rig.current_ma)
    rig.chip.inject(kind, duration_ms)
    rig.advance(duration_ms)
    return rig.advance_until(lambda: rig.current_ma == healthy_ma, 2 * HOUR_MS)


@pytest.mark.parametrize("kind", FAULT_KINDS)
@pytest.mark.parametrize("example", WITH_PINS)
def test_each_example_is_back_after_a_fault_of_three_seconds(example, kind):
    rig = Rig(WITH_PINS[example])
    rig.advance(5000)
    level = rig.panel.actual_level
    assert ms_until_back(rig, kind, 3000) <= 5000
    rig.advance(5000)
    rig.assert_on_at(level)


@pytest.mark.parametrize(
    ("table", "kind", "limit_ms"),
    [
        (LATCHES_OFF, "over-current", MINUTE_MS),
        (merged(LATCHES_OFF, {"pins": {"supply": "VBAT"}}), "thermal", MINUTE_MS),
        (bd81a76(), "output-short", HOUR_MS),
        (bd81a76(), "led-open", HOUR_MS),
        (generic(pins={"supply": "VIN"}), "thermal", HOUR_MS),
    ],
)
def test_the_backlight_is_back_within_the_duration_of_the_cause_and_two_seconds(
    table, kind, limit_ms
):
    # The same panel takes them all, so no fault may inherit the delays of the one before.
    rig = Rig(table)
    durations_ms = [round(1.37**power) for power in range(53)]
    for duration_ms in (*durations_ms, *durations_ms[:30:3]):
        assert ms_until_back(rig, kind, duration_ms) <= min(duration_ms + 2000, limit_ms)
        rig.advance(32_000)
        rig.assert_on_at(600)


def test_a_bd81a76_whose_vout_shows_it_off_is_retried_each_minute():
    rig = Rig(bd81a76(vout=VOUT))
    assert ms_until_back(rig, "output-short", 5 * MINUTE_MS) <= MINUTE_MS


@pytest.mark.parametrize("level", [1, 100, 1000])
@pytest.mark.parametrize("kind", [kind for kind in FAULT_KINDS if kind != "thermal"])
def test_a_permanent_fault_that_may_leave_strings_on_gets_at_most_40_resets_a_day(kind, level):
    rig = Rig(EXAMPLES["bd81a76efv-m"])
    rig.panel.set_level(level, 0)
    rig.chip.inject(kind, 0)
    rig.advance(DAY_MS)
    assert 24 < len(rig.edges("en", False)) <= 40


@pytest.mark.parametrize(("after_s", "max_resets"), [(1, 40), (11, 50), (29, 50)])
def test_a_fault_that_returns_some_time_after_each_start_gets_few_more(after_s, max_resets):
    rig = Rig(generic())
    rig.chip.inject("thermal", 1)

    def return_after_each_start():
        if rig.log and rig.log[-1] == (rig.now_ms, "en", rig.chip.pins["en"]) and rig.enabled:
            rig.clock.call_later(after_s * 10**9, lambda: rig.chip.inject("thermal", 1))

    rig.chip.listeners.append(return_after_each_start)
    rig.advance(DAY_MS)
    assert 24 < rig.panel.faults.reset_count <= max_resets


def test_a_short_circuit_after_a_dip_of_the_supply_gets_a_reset():
    rig = Rig(bd81a76())
    rig.chip.inject("undervoltage", 800)
    rig.advance(10_000)
    assert ms_until_back(rig, "output-short", 200) < 200


@pytest.mark.parametrize(
    ("level", "apart_ms", "count"), [(600, 25_000, 12), (600, 31_000, 100), (10, 120_000, 20)]
)
def test_glitches_that_are_well_apart_each_get_a_reset_at_once(level, apart_ms, count):
    rig = Rig(EXAMPLES["generic"])
    rig.panel.set_level(level, 0)
    for _ in range(count):
        assert ms_until_back(rig, "over-current", 5) < 50
        rig.advance(apart_ms)
    rig.assert_on_at(level)


def test_a_new_fault_gets_a_reset_at_once_while_a_permanent_one_waits_for_its_hour():
    rig = Rig(bd81a76())
    rig.chip.inject("led-short", 0)
    rig.advance(3 * HOUR_MS)
    before = rig.panel.faults.reset_count
    rig.chip.inject("over-current", 1)
    rig.advance(5)
    assert not rig.enabled
    rig.advance(MINUTE_MS)
    assert outcomes(rig) == [("fail2", "gave-up"), ("fail1", "recovered")]
    assert (rig.panel.state, rig.panel.faults.reset_count) == ("faulted", before + 1)


def test_the_resets_for_a_second_fault_do_not_lengthen_the_intervals_of_the_first():
    rig = Rig(bd81a76())
    rig.chip.inject("output-short", 30_000)
    rig.advance(16_000)
    rig.chip.inject("led-open", 6000)
    rig.advance(14_000)
    assert rig.advance_until(lambda: rig.current_ma, HOUR_MS) <= 32_000


@pytest.mark.parametrize("apart_ms", [300, 2000, 9000])
def test_a_chattering_fault_gets_growing_intervals_and_recovers_when_it_ends(apart_ms):
    rig = Rig(bd81a76())
    for _ in range(HOUR_MS // apart_ms):
        rig.chip.inject("over-current", 1)
        rig.advance(apart_ms)
    assert rig.panel.faults.reset_count <= 20
    assert rig.panel.faults.count <= 4
    rig.advance(HOUR_MS)
    rig.assert_on_at(600)


def test_switching_on_retries_at_once():
    rig = Rig(bd81a76())
    rig.chip.inject("output-short", 0)
    rig.advance(3 * HOUR_MS)
    rig.chip.clear_faults()
    rig.panel.set_power(True)
    rig.advance(1000)
    rig.assert_on_at(600)
    rig.log.clear()
    rig.panel.set_power(True)
    assert rig.log == []


def test_a_day_of_retries_floods_neither_the_state_nor_the_journal_nor_the_flash(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    rig = Rig(LATCHES_OFF, state_dir=tmp_path)
    rig.chip.inject("diode-open", 0)
    rig.advance_until(lambda: rig.panel.state == "faulted")
    panel, signals = rig.panel, []
    published = rig.record(lambda: (panel.state, panel.actual_level, panel.limited_by))
    panel.faults.listeners.append(signals.append)
    rig.advance(DAY_MS)
    assert panel.faults.reset_count > DAY_MS / MINUTE_MS
    assert (published, signals) == ([("faulted", 0, "fault")], [])
    assert len(caplog.records) < 20
    assert rig.writer.jobs <= 26
    assert panel.faults.lifetime.lit_ns < 10**9


@pytest.mark.parametrize(
    ("recovery", "resets"),
    [
        ({"retry_s": 0}, 3),
        ({"attempts": 0}, 0),
        ({"give_up": "off"}, 3),
        ({"retry_s": 600}, 3 + 5),
        ({"retry_s": 600, "attempts": 0, "give_up": "off"}, 5),
    ],
)
def test_a_file_that_asks_for_no_retries_or_a_fixed_interval_gets_that(recovery, resets):
    rig = Rig(bd81a76(recovery=recovery))
    rig.chip.inject("led-open", 0)
    rig.advance_until(lambda: rig.panel.state == "faulted")
    states = rig.record(lambda: rig.panel.state)
    rig.advance(HOUR_MS - MINUTE_MS)
    if not recovery.get("retry_s"):
        rig.panel.set_power(True)
    assert (rig.panel.faults.reset_count, states) == (resets, ["faulted"])


def latch_until_the_supply_falls(rig):
    rig.chip.inject("over-current", 0)
    rig.chip.listeners.append(
        lambda: rig.chip.faults and not rig.chip.high("supply") and rig.chip.clear_faults()
    )


@pytest.mark.parametrize("en", ["EN", None])
def test_the_second_reset_cycles_the_supply(en):
    rig = Rig(generic(pins={"supply": "VIN", "en": en}))
    latch_until_the_supply_falls(rig)
    rig.advance(2000)
    rig.assert_on_at(600)
    (fell_ms,), (rose_ms,) = rig.edges("supply", False), rig.edges("supply", True)
    assert (rig.panel.faults.reset_count, rose_ms - fell_ms) == (2, pytest.approx(200))


def test_a_manual_reset_cycles_the_supply():
    rig = Rig(generic(pins={"supply": "VIN"}, recovery={"attempts": 0}))
    latch_until_the_supply_falls(rig)
    rig.advance(2000)
    rig.panel.reset()
    rig.advance(2000)
    rig.assert_on_at(600)


@pytest.mark.parametrize("after_ms", [0, 5, 100, 205])
def test_a_panel_that_is_switched_off_during_a_power_cycle_stays_off(after_ms):
    rig = Rig(generic(pins={"supply": "VIN"}, brightness={"fade_ms": 0}))
    rig.panel.reset()
    rig.advance(after_ms)
    rig.panel.set_power(False)
    rig.advance(10_000)
    assert (rig.panel.state, rig.edges("en", True), rig.chip.high("supply")) == ("off", [], False)


@pytest.mark.parametrize("reset_ms", [10, 300])
@pytest.mark.parametrize("manual", [True, False])
def test_a_board_with_only_a_pwm_is_reset_through_it(manual, reset_ms):
    rig = Rig(generic(pins={"en": None}, timing={"reset_ms": reset_ms}))
    rig.panel.reset() if manual else rig.chip.inject("over-current", 5)
    rig.advance(1000)
    low_ms = rig.edges("pwm", True)[0] - rig.edges("pwm", False)[0]
    assert reset_ms <= low_ms <= reset_ms + 2
    rig.assert_on_at(600)


@pytest.mark.parametrize("table", [LATCHES_OFF, bd81a76(vout=VOUT)], ids=["BD658x", "BD81A76"])
def test_a_backlight_that_is_known_to_be_off_is_published_as_off(table):
    rig = Rig(merged(table, {"recovery": {"attempts": 0}}))
    rig.chip.inject("output-short", 1000)
    rig.advance(2000)
    assert (rig.current_ma, rig.panel.actual_level, rig.panel.limited_by) == (0, 0, "fault")
    rig.panel.reset()
    rig.advance(1000)
    rig.assert_on_at(600)
    assert rig.panel.limited_by == ""


@pytest.mark.parametrize("missing", [["fail1", "fail2"], ["fail2"]])
def test_a_bd81a76_latch_that_only_vout_shows_is_reset(missing):
    rig = Rig(bd81a76(vout=VOUT, pins=dict.fromkeys(missing)))
    assert ms_until_back(rig, "output-short", 3000) <= 5000


def test_brief_io_errors_do_not_postpone_a_retry():
    rig = Rig(LATCHES_OFF)
    rig.chip.inject("thermal", 10 * MINUTE_MS)
    rig.advance(10 * MINUTE_MS)
    for level in (500, 600):
        rig.board.inject("io-error", 5)
        rig.panel.set_level(level, 0)
        rig.advance(MINUTE_MS / 2)
    rig.assert_on_at(600)


def test_a_fault_is_published_while_the_pwm_is_missing_and_reset_when_it_is_back():
    rig = Rig(bd81a76())
    rig.plug("pwm", False)
    rig.chip.inject("output-short", 500)
    rig.advance(3000)
    assert list(rig.panel.faults.active) == ["io-error", "fail2"]
    rig.plug("pwm", True)
    rig.advance(1000)
    rig.assert_on_at(600)


@pytest.mark.parametrize(("level", "apart_ms"), [(10, 40_000), (1, 10 * MINUTE_MS)])
def test_a_fail2_that_is_too_early_for_a_shorted_string_is_a_new_fault(level, apart_ms):
    rig = Rig(EXAMPLES["bd81a76efv-m"])
    rig.panel.set_level(level, 0)
    for _ in range(10):
        assert ms_until_back(rig, "output-short", 160) < 100
        rig.advance(apart_ms)


def test_retries_on_request_do_not_lengthen_the_intervals():
    rig = Rig(bd81a76())
    rig.chip.inject("output-short", 15_000)
    for _ in range(15):
        rig.advance(1000)
        rig.panel.set_power(True)
    rig.advance(17_000)
    rig.assert_on_at(600)


@pytest.mark.parametrize("interval_ms", [100, 1000, 15_000])
def test_a_fault_is_not_called_recovered_before_its_input_has_been_read(interval_ms):
    rig = Rig(bd81a76(vout=VOUT | {"interval_ms": interval_ms}))
    rig.chip.inject("output-short", 0)
    rig.advance(10 * MINUTE_MS)
    assert sorted(outcomes(rig)) == [("fail2", "gave-up"), ("no-output", "gave-up")]


def test_a_fault_that_comes_and_goes_does_not_clear_a_shorted_string():
    rig = Rig(bd81a76(vout=VOUT))
    rig.chip.inject("led-short", 0)
    rig.advance_until(lambda: rig.panel.faults.reset_count)
    rig.panel.set_level(10, 0)
    rig.advance(1000)
    rig.chip.inject("thermal", 3000)
    rig.advance(10_000)
    assert outcomes(rig) == [("fail2", "active"), ("no-output", "cleared")]


def test_a_reload_does_not_postpone_a_retry():
    rig = Rig(bd81a76())
    rig.chip.inject("output-short", 3 * HOUR_MS)
    rig.advance(3 * HOUR_MS)
    for healthy_s in (10, 20, 30, 40):
        rig.daemon.reload(config_of(main=bd81a76(recovery={"healthy_s": healthy_s})))
        rig.advance(HOUR_MS / 4)
    rig.assert_on_at(600)


def test_a_reload_to_give_up_off_does_not_hold_a_chip_that_shows_no_fault():
    rig = Rig(bd81a76())
    rig.chip.inject("output-short", 3000)
    rig.advance(2900)
    rig.panel.set_power(False)
    rig.advance(MINUTE_MS)
    rig.daemon.reload(config_of(main=bd81a76(recovery={"give_up": "off"})))
    rig.panel.set_power(True)
    rig.advance(2000)
    rig.assert_on_at(600)


def test_a_chip_is_not_held_in_reset_because_its_fault_line_is_missing():
    rig = Rig(generic(recovery={"give_up": "off"}))
    rig.chip.inject("over-current", 5)
    rig.advance(5)
    rig.plug("fault", False)
    rig.advance(3000)
    rig.plug("fault", True)
    rig.advance(2000)
    rig.assert_on_at(600)


def test_a_second_reset_does_not_cut_a_power_cycle_short():
    rig = Rig(generic(pins={"supply": "VIN"}))
    for _ in range(2):
        rig.panel.reset()
        rig.advance(30)
    rig.advance(1000)
    assert rig.edges("supply", True)[0] - rig.edges("supply", False)[0] >= 200
