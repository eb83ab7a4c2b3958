"""Order and pulse limits, as the kernel applied them."""

from pathlib import Path

import pytest

from tests.kernel.hardware import PwmChip
from tests.kernel.service import LIT, PERIOD_NS, board, board_with_every_line
from tests.support.datasheets import DIMMING_PINS

LEVELS = (1, 1000, 2, 999, 1000, 998, 60, 500, 990, 1, 320, 1000, 20)


@pytest.mark.parametrize("pin", DIMMING_PINS.values(), ids=DIMMING_PINS)
def test_start_dimming_and_stop(service, trace, pwm, pin):
    timing = "timing = { supply_on_ms = 300, supply_off_ms = 200 }"
    service.light(board_with_every_line(pin, timing))
    assert trace.order() == ["BL_SUPPLY+", "BL_OTHER+", "BL_RESET+", "PWM+"]
    supply, first_control_pin = trace.edges()[:2]
    assert first_control_pin.time_ms - supply.time_ms >= 300

    for level in LEVELS:
        service.bus.call("SetBrightness", "uu", level, 0)
        shown = service.bus.all()
        assert pwm.waveform() == (shown["PeriodNs"], shown["DutyNs"])
    service.bus.call("SetBrightness", "uu", 1000, 2000)
    service.bus.wait(ActualBrightness=1000)
    assert {state.enabled for state in trace.waveforms_while_running()} == {True}

    trace.clear()
    service.systemctl("stop")
    lit = (*LIT, "BL_SUPPLY", "BL_OTHER")
    assert trace.order(lit) == ["BL_RESET-", "PWM-", "BL_OTHER-", "BL_SUPPLY-"]
    last_control_pin, supply = trace.edges(lit)[-2:]
    assert supply.time_ms - last_control_pin.time_ms >= 200


def test_a_pwm_left_running_gives_no_flash_and_a_quick_toggle_keeps_the_reset_time(
    service, trace, pwm, gpio
):
    pwm.leave(period=5_000_000, duty_cycle=5_000_000, enable=1)
    trace.clear()
    service.light(board(more="timing.reset_ms = 1500\nbrightness.fade_ms = 0"))
    assert trace.order(["PWM"]) == ["PWM-", "BL_RESET+", "PWM+"]
    assert {state.duty_ns for state in trace.waveforms_while_running()} == {service.bus["DutyNs"]}

    trace.clear()
    service.bus.set("Power", "b", "false")
    service.bus.set("Power", "b", "true")
    service.bus.wait(State="on")
    fall, rise = (edge for edge in trace.edges(LIT) if edge.pin == "BL_RESET")
    assert rise.time_ms - fall.time_ms >= 1500

    service.systemctl("stop")
    assert gpio.holders() == {}


def test_an_inverter_on_the_board_with_a_driver_that_cannot_invert(service, pwm):
    service.light(board(pwm="frequency_hz = 1000, inverted = true"))
    assert pwm.waveform() == (PERIOD_NS, PERIOD_NS - service.bus["DutyNs"])
    service.systemctl("stop")
    assert pwm.waveform() == (PERIOD_NS, PERIOD_NS)


def test_hybrid_dimming_through_a_real_iio_dac(service, pwm):
    circuit = "series_kohm = 24, ground_kohm = 470, iset_v = 0.6"
    analog = f'analog = {{ device = "converter", step_mv = 1, {circuit} }}'
    service.light(board("BD6583MUV-A", 'rstb = "BL_RESET"', more=f'dimming = "pwmdrv"\n{analog}'))
    raw = next(Path("/sys/bus/iio/devices").glob("*/out_voltage0_raw"))
    assert 0 < int(raw.read_text()) < 600
    assert pwm.waveform() == (PERIOD_NS, PERIOD_NS)
    service.bus.call("SetBrightness", "uu", 1, 0)
    assert (int(raw.read_text()), pwm.waveform()) == (600, (PERIOD_NS, 21_600))


def test_lines_by_chip_label_and_a_pwm_by_number(service, gpio, pwm):
    config = board(pins='en = { chip = "board-gpio", line = 3, active_low = true }')
    gpio.pull("BL_SUPPLY", True)
    service.light(config.replace(PwmChip.NAME, pwm.chip.name))
    assert not gpio.high("BL_SUPPLY")
