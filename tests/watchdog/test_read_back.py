"""The outputs are read back, and driven again if they are not as ledbld has set them."""

import pytest

from tests.support.boards import BOARDS, EVERY_BOARD, PIN_BOARDS, bd81a76, kernel
from tests.support.rig import Rig, outcomes

POLL_MS = 5000


def order_of_rises(rig):
    rises = (pin for _, pin, signal in rig.log if signal.high_ns and signal.defined)
    return list(dict.fromkeys(rises))


@pytest.mark.parametrize(
    ("board", "kind"),
    [
        (board, kind)
        for board, table in PIN_BOARDS.items()
        for kind, possible in (("line-lost", "bare" not in board), ("pwm-lost", "pwm" in table))
        if possible
    ],
)
def test_a_lost_output_is_reported_and_the_chip_restarted_in_order(board, kind):
    rig = Rig(PIN_BOARDS[board], start=False)
    rig.daemon.start()
    rig.advance(1000)
    first_start = order_of_rises(rig)
    rig.board.inject(kind, 0)
    rig.log.clear()
    rig.advance(POLL_MS + 1000)
    assert ("io-error", "recovered") in outcomes(rig)
    assert rig.chip.lost == set()
    restarted = [pin for pin in order_of_rises(rig) if pin != rig.pwm.role] if rig.pwm else []
    assert restarted == [pin for pin in first_start if pin in restarted]
    rig.assert_on_at(600)


@pytest.mark.parametrize("role", ["en", "supply", "leden2"])
def test_one_lost_line_is_named_and_a_manual_reset_drives_it_again(role):
    rig = Rig(BOARDS["BD81A76EFV-M"])
    rig.board.outputs[role].lose()
    rig.panel.reset()
    assert rig.panel.faults.history[0].detail.startswith(role.upper())
    rig.advance(1000)
    rig.assert_on_at(600)


def test_lines_that_are_lost_while_the_backlight_is_off_are_driven_again_at_its_start():
    rig = Rig(BOARDS["BD81A76EFV-M"])
    rig.panel.set_level(0, 0)
    rig.advance(1000)
    rig.board.inject("line-lost", 0)
    rig.advance(60_000)
    rig.panel.set_level(600, 0)
    rig.advance(1000)
    rig.assert_on_at(600)


def test_the_outputs_are_read_back_after_a_resume():
    rig = Rig(bd81a76())
    rig.daemon.panels.suspend(lambda: None)
    rig.advance(100)
    rig.board.inject("pwm-lost", 0)
    rig.daemon.panels.resume()
    rig.advance(500)
    assert outcomes(rig) == [("io-error", "recovered")]
    rig.assert_on_at(600)


def test_a_duty_that_another_program_has_changed_is_restored_without_a_blink():
    rig = Rig(bd81a76())
    rig.pwm.write_duty(900_000)
    rig.advance(POLL_MS + 1000)
    assert (outcomes(rig), rig.edges("en", False)) == ([("io-error", "recovered")], [])
    rig.assert_on_at(600)


@pytest.mark.parametrize("board", EVERY_BOARD)
def test_a_healthy_panel_is_left_alone(board):
    rig = Rig(EVERY_BOARD[board])
    for level in (1, 0, 1000, 998):
        rig.panel.set_level(level)
        rig.advance(1000)
        rig.log.clear()
        rig.advance(3 * POLL_MS)
        assert (rig.log, outcomes(rig)) == ([], [])


@pytest.mark.parametrize("level", [0, 600])
@pytest.mark.parametrize("table", [bd81a76(), kernel(), bd81a76(idle={"dim_s": 1})])
def test_the_poll_is_the_only_timer_of_a_panel_at_rest(table, level):
    rig = Rig(table)
    rig.panel.set_level(level)
    rig.advance(60_000)
    assert rig.only_polls
