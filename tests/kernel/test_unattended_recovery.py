"""With the default recovery settings and no command, the backlight comes back after each fault."""

from contextlib import ExitStack, closing
from pathlib import Path

import gpiod
import pytest

from tests.kernel.expander import NAME, Expander, ExpanderTracepoints
from tests.kernel.hardware import CONFIGFS, run
from tests.kernel.service import CONFIG, FIRST_LIGHT, LIT, board
from tests.support.waiting import wait_until

# With five strings, the strap pin LEDEN1 is high.
FIVE_STRINGS = "board.strings = 5"
OTHER_PINS = 'supply = "BL_SUPPLY", leden1 = "BL_LEDEN1", fail1 = "BL_FAIL1", fail2 = "BL_FAIL2"'
ALL_PINS = f'en = "BL_RESET", {OTHER_PINS}'
ALL_HIGH = ("BL_SUPPLY", "BL_LEDEN1", *LIT)
START = ["BL_SUPPLY+", "BL_LEDEN1+", "BL_RESET+", "PWM+"]
RESET = ["BL_RESET-", "PWM-", "BL_RESET+", "PWM+"]
POWER_CYCLE = ["BL_RESET-", "PWM-", "BL_LEDEN1-", "BL_SUPPLY-", *START]


@pytest.fixture
def expander():
    with closing(Expander()) as expander:
        yield expander


def recovered_io_error(service):
    """Waits until the panel's only fault has come and gone, and returns that fault's detail."""
    service.bus.wait(State="on", Faults=[], FaultCount=1, ActualBrightness=600)
    ((_, fault, detail, outcome),) = service.bus.call("GetFaultHistory")
    assert (fault, outcome) == ("io-error", "recovered")
    return detail


def test_an_expander_that_has_lost_its_registers_is_set_up_again(expander, service, gpio):
    trace = ExpanderTracepoints(gpio, ["BL_RESET", "BL_LEDEN1", "BL_SUPPLY"])
    pins = ", ".join(
        f'{role} = {{ chip = "{NAME}", line = {line} }}'
        for line, role in enumerate(["en", "leden1", "supply"])
    )
    service.light(board(pins=pins, more=FIVE_STRINGS))
    with service.paused():
        expander.lose_power()
    assert "is low, though ledbld has not set it so" in recovered_io_error(service)
    service.wait_for_read_backs(1)
    assert (service.bus["FaultCount"], expander.levels()) == (1, 0b111)
    assert trace.order() == [*START, "BL_RESET-", "BL_LEDEN1-", "BL_SUPPLY-", "PWM-", *START]
    supply, first_control_pin = trace.edges()[-4:-2]
    assert first_control_pin.time_ms - supply.time_ms >= 10


@pytest.mark.parametrize(("pulled_up", "edges"), [(False, RESET), (True, [])], ids=["down", "up"])
def test_an_exported_line_that_becomes_an_input_is_driven_again(
    service, gpio, trace, pulled_up, edges
):
    CONFIG.write_text(board())
    run("ledbld", "first-light")
    run(FIRST_LIGHT, "wait")
    service.light()
    (direction,) = Path("/sys/bus/gpio/devices", gpio.name).glob("gpio/*/direction")
    trace.clear()
    with service.paused():
        direction.write_text("in")
        gpio.pull("BL_RESET", pulled_up)
    assert "(BL_RESET) of 'board-gpio' has become an input" in recovered_io_error(service)
    assert "udev" not in service.log()
    assert (direction.read_text(), gpio.high("BL_RESET")) == ("out\n", True)
    assert trace.order(LIT) == edges


def test_a_pwm_that_another_program_disables_is_restarted(service, pwm, trace):
    service.light(board(pins=ALL_PINS, more=FIVE_STRINGS))
    waveform, enable = pwm.waveform(), pwm.chip / "pwm0/enable"
    trace.clear()
    enable.write_text("0")
    assert "has been disabled by another program" in recovered_io_error(service)
    assert (enable.read_text(), pwm.waveform()) == ("1\n", waveform)
    assert trace.order(ALL_HIGH) == RESET


@pytest.mark.parametrize("other_faults", [[], ["io-error"]], ids=["alone", "fail1-in-use"])
def test_a_latch_that_outlasts_the_quick_resets_is_cleared(service, gpio, trace, other_faults):
    def release_in_a_slow_retry():
        if trace.order(ALL_HIGH).count("BL_RESET-") <= 3:
            return False
        with service.paused():
            in_reset = not gpio.high("BL_RESET")
            gpio.pull("BL_FAIL2", in_reset)
        return in_reset

    with ExitStack() as rival:
        if other_faults:
            lines = {"BL_FAIL1": None}
            rival.enter_context(gpiod.request_lines(f"/dev/{gpio.name}", lines, consumer="rival"))
        service.start(board(pins=ALL_PINS, more=f"{FIVE_STRINGS}\ntiming.reset_ms = 1500"))
        service.bus.wait(Faults=other_faults, ActualBrightness=600)
        trace.clear()
        gpio.pull("BL_FAIL2", False)
        wait_until(release_in_a_slow_retry, service.log)
        resets = service.bus.wait(Faults=other_faults, ActualBrightness=600)["ResetCount"]
    service.bus.wait(State="on", Faults=[])
    assert trace.order(ALL_HIGH) == RESET + (resets - 1) * POWER_CYCLE
    history = [(record[1], record[3]) for record in service.bus.call("GetFaultHistory")]
    assert history == [(fault, "recovered") for fault in (*other_faults, "fail2")]


def test_the_fail_pins_keep_working_while_the_adc_is_missing(service, gpio):
    # The dummy ADC always gives 0.10664 mV, which this divider makes 32 V.
    vout = 'vout = { device = "converter", divider_ratio = 3e5, min_v = 27, max_v = 38 }'
    service.light(board(more=f"{vout}\ntiming.reset_ms = 3000"))
    (adc := CONFIGFS / "iio/devices/dummy/converter").rmdir()
    try:
        service.bus.wait(Faults=["io-error"])
        gpio.pull("BL_FAIL2", False)
        wait_until(lambda: not gpio.high("BL_RESET"))
        gpio.pull("BL_FAIL2", True)
        service.bus.wait(Faults=["io-error"], ResetCount=1, ActualBrightness=600)
    finally:
        adc.mkdir()
    service.bus.wait(State="on", Faults=[], ResetCount=1)


@pytest.mark.parametrize("line", ["BL_RESET", "UNREADABLE"])
def test_reading_back_a_healthy_panel_changes_nothing(service, trace, line):
    service.light(board(pins=f'en = "{line}", {OTHER_PINS}', more=FIVE_STRINGS))
    trace.clear()
    service.wait_for_read_backs(2)
    # `trace.events` leaves out the reads, and the lines of other GPIO chips.
    text = trace.text()
    assert " get " in text
    assert " set " not in text
    assert "pwm_apply" not in text
    service.bus.wait(State="on", FaultCount=0, ResetCount=0)
