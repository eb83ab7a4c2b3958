"""A fault input that fails is an `io-error`, and the other inputs keep working."""

import pytest

from tests.support.boards import VOUT, bd81a76, bd658x
from tests.support.rig import Rig, outcomes


@pytest.mark.parametrize("from_the_start", [False, True])
@pytest.mark.parametrize("failed", ["vout", "fail1", "fail2"])
def test_a_short_circuit_is_reset_whichever_input_has_failed(failed, from_the_start):
    rig = Rig(bd81a76(vout=VOUT), start=not from_the_start)
    rig.board.devices[failed].present = False
    if from_the_start:
        rig.start()
    rig.advance(30_000)
    assert (outcomes(rig), rig.log) == ([("io-error", "active")], [])
    healthy_ma = rig.current_ma
    rig.chip.inject("output-short", 160)
    rig.advance(2000)
    assert (rig.current_ma, rig.panel.faults.reset_count) == (healthy_ma, 1)
    assert list(rig.panel.faults.active) == ["io-error"]
    rig.board.devices[failed].present = True
    rig.advance(11_000)
    rig.assert_on_at(600)


def test_a_fault_is_not_called_recovered_while_its_input_cannot_be_read():
    rig = Rig(bd658x("BD6581GU", "pwmpow", "tied-high", pins={"fault": None}, vout=VOUT))
    rig.chip.inject("thermal", 100_000)
    rig.advance(10_000)
    rig.board.inject("vout-sensor", 0)
    rig.advance(200_000)
    # The retries have gone on without the ADC.
    assert rig.current_ma == rig.approx_healthy_current_ma(600)
    assert outcomes(rig) == [("no-output", "gave-up"), ("io-error", "active")]
    rig.board.clear_faults()
    rig.advance(1000)
    rig.assert_on_at(600)


def test_a_fault_line_alone_can_clear_a_fault_that_the_adc_also_shows():
    rig = Rig(bd658x("BD6581GU", "pwmpow", "tied-high", vout=VOUT))
    rig.board.inject("vout-sensor", 0)
    rig.advance(1000)
    rig.chip.inject("over-current", 5)
    rig.advance(60_000)
    assert outcomes(rig) == [("io-error", "active"), ("no-output", "recovered")]
    assert rig.panel.faults.reset_count == 1


def test_a_lost_edge_is_noticed_by_the_next_poll():
    rig = Rig(bd81a76())
    rig.board.inputs["fail1"].on_edge = None
    rig.chip.inject("over-current", 1)
    rig.advance(6000)
    assert outcomes(rig) == [("fail1", "recovered")]
