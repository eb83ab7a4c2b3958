"""Fault detection from the fault pins and VOUT: debouncing, polling and the reported causes."""

import logging
from itertools import cycle

import pytest

from tests.support.boards import BOARDS, VOUT, bd81a76, bd658x
from tests.support.rig import Rig, outcomes
from tests.support.thorough import share_of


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
    # The first fault and three relapses can each get three quick resets.
    assert rig.panel.faults.reset_count <= 12
    assert len(published) < 25
    assert len(caplog.records) < 25


def test_a_board_without_fault_monitoring_reports_that_and_can_still_be_reset():
    rig = Rig(bd658x("BD6581GU", "pwmpow", "tied-high", pins={"fault": None}))
    rig.chip.inject("over-current", 1)
    rig.advance(5000)
    assert (rig.panel.fault_monitoring, rig.panel.state, rig.current_ma) == (False, "on", 0)
    rig.panel.reset()
    rig.advance(100)
    rig.assert_on_at(600)


def test_stray_vout_samples_do_not_add_up(monkeypatch):
    rig = Rig(BOARDS["BD6583MUV-A-pwmpow"])
    volts = cycle([0, 2, 2])
    monkeypatch.setattr(rig.board.sensors["vout"], "read", lambda done: done(next(volts)))
    rig.advance(10_000)
    assert (rig.log, rig.panel.faults.count) == ([], 0)


def test_a_fault_line_is_read_with_the_configured_polarity():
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
