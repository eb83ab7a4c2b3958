"""The first light's steps, replayed on the simulated chips. The script runs in the machines."""

from contextlib import suppress

import pytest

from ledbld.backend.ports import PwmState, RefusedWriteError
from ledbld.backend.sim.pwm.models import MODELS
from ledbld.boot.recording import Pause, Write, record_start
from ledbld.chips.catalog import chip_for
from ledbld.controllers.catalog import KernelDriver
from tests.support.boards import BOARDS, PIN_BOARDS, bd81a76, config_of, merged
from tests.support.rig import Rig


def replay(rig):
    board = rig.board
    drivers = {role: pwm.driver for role, pwm in board.pwms.items()}
    for step in record_start("main", chip_for(rig.panel.config), drivers).steps:
        match step:
            case Pause(least_ns):
                rig.advance(least_ns / 1e6)
            case Write(role, "line", level):
                board.outputs[role].write(bool(level))
            case Write(_, "dac", code):
                board.dac.write(code)
            case Write(role, "clear", period_ns):
                board.pwms[role].write_enabled(False)
                board.pwms[role].write_duty(0)
                board.pwms[role].write_period(period_ns)
                board.pwms[role].write_inversed(False)
            case Write(role, "period", period_ns):
                board.pwms[role].write_period(period_ns)
            case Write(role, "duty_cycle", duty_ns):
                board.pwms[role].write_duty(duty_ns)
            case Write(role, "try-enable", _):
                with suppress(RefusedWriteError):
                    board.pwms[role].write_enabled(True)
            case Write(role, "enable", enabled):
                board.pwms[role].write_enabled(bool(enabled))
            case Write(role, "polarity", polarity):
                board.pwms[role].write_inversed(polarity == "inversed")
            case _:
                pytest.fail(f"the script has no such step: {step}")


@pytest.mark.parametrize("percent", [0.1, 60, 100])
@pytest.mark.parametrize("name", PIN_BOARDS)
def test_the_steps_are_legal_and_the_daemon_takes_over_with_no_edge(name, percent):
    rig = Rig(merged(PIN_BOARDS[name], {"brightness": {"default_percent": percent}}), start=False)
    replay(rig)
    rig.advance(20_000)
    level = round(10 * percent)
    assert rig.chip.violations == {}
    assert rig.current_ma == pytest.approx(rig.healthy_current_ma(level), 1e-3, abs=1e-4)

    rig.log.clear()
    rig.daemon.start()
    rig.advance(5000)
    assert rig.log == []
    rig.assert_lit_at(level)


def test_the_steps_begin_from_whatever_a_bootloader_has_left():
    rig = Rig(bd81a76(), start=False)
    rig.pwm.leave(PwmState(5_000_000, 4_000_000, enabled=True, inversed=True))
    replay(rig)
    rig.advance(1000)
    assert rig.chip.violations == {}
    assert rig.current_ma == pytest.approx(rig.healthy_current_ma(600))


def test_a_supply_that_is_on_already_is_not_switched_off():
    rig = Rig(BOARDS["BD81A76EFV-M"], start=False)
    rig.board.outputs["supply"].write(True)
    replay(rig)
    assert rig.edges("supply", False) == []


def test_an_unknown_driver_is_not_asked_for_a_polarity_that_it_may_refuse():
    chip = chip_for(config_of(main=bd81a76(pwm={"inverted": True})).panel["main"])
    steps = record_start("main", chip, {"pwm": KernelDriver("other-pwm")}).steps
    assert Write("pwm", "polarity", "inversed") not in steps
    assert steps[-2].value / 1e6 == pytest.approx(1 - 0.28, abs=0.01)


@pytest.mark.parametrize("name", ["rcar", "bcm2835"])
def test_an_unknown_driver_is_lit_whether_it_takes_a_duty_of_0_or_not(name):
    rig = Rig(bd81a76(), start=False)
    rig.pwm.hardware = MODELS[name](rig.clock)
    rig.pwm.hardware.DRIVER = "vendor-pwm"
    replay(rig)
    rig.advance(1000)
    assert (rig.chip.violations, rig.current_ma > 0) == ({}, True)
