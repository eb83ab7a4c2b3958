import gpiod

from tests.kernel.hardware import settle
from tests.kernel.service import LIT, board
from tests.support.waiting import wait_until


def io_error(service):
    service.bus.wait(Faults=["io-error"], State="recovering")
    return service.bus.call("GetFaultHistory")[-1][2]


def test_a_fail_line_pulled_low_leads_to_a_reset(service, gpio, trace):
    service.light(board(more="timing.reset_ms = 3000"))
    trace.clear()
    gpio.pull("BL_FAIL2", False)
    wait_until(lambda: not gpio.high("BL_RESET"))
    gpio.pull("BL_FAIL2", True)
    service.bus.wait(State="on", Faults=[], FaultCount=1, ResetCount=1, ActualBrightness=600)
    assert trace.order(LIT) == ["BL_RESET-", "PWM-", "BL_RESET+", "PWM+"]
    fall, _, rise, _ = trace.edges(LIT)
    assert rise.time_ms - fall.time_ms >= 3000

    service.wait_for_log("fail2 recovered")
    entries = [entry for entry in service.journal() if entry.get("LEDBLD_PANEL") == "main"]
    assert [(entry["LEDBLD_EVENT"], entry.get("LEDBLD_FAULT")) for entry in entries[-3:]] == [
        ("fault-raised", "fail2"),
        ("reset", None),
        ("fault-cleared", "fail2"),
    ]


def test_a_permanent_fault_gets_quick_resets_and_then_slow_ones(service, gpio, trace):
    gpio.pull("BL_FAIL1", False)
    service.start()
    wait_until(lambda: trace.order().count("BL_RESET+") > 5, service.log)
    service.bus.wait(State="faulted", Faults=["fail1"], FaultCount=1)
    events = [entry.get("LEDBLD_EVENT") for entry in service.journal()]
    assert events[: events.index("gave-up")].count("reset") == 3
    # The chip stays enabled between the slow retries.
    times_ms = [edge.time_ms for edge in trace.edges() if edge.pin == "BL_RESET"]
    assert times_ms[7] - times_ms[6] >= 1000
    assert times_ms[9] - times_ms[8] >= 2000


def test_a_board_with_only_a_pwm_is_reset_through_it(service, trace):
    config = board("generic", more="timing.reset_ms = 500")
    service.light("\n".join(line for line in config.splitlines() if "pins" not in line))
    trace.clear()
    service.bus.call("Reset")
    service.bus.wait(State="on", FaultCount=0, ResetCount=1, ActualBrightness=600)
    assert trace.order(["PWM"]) == ["PWM-", "PWM+"]
    fall, rise = trace.edges(["PWM"])
    assert rise.time_ms - fall.time_ms >= 500


def test_a_line_in_use_is_named_and_waited_for(service, gpio):
    with gpiod.request_lines(f"/dev/{gpio.name}", {0: None}, consumer="rival"):
        service.start()
        assert "(BL_RESET) of 'board-gpio' is in use by 'rival'" in io_error(service)
    service.bus.wait(State="on", Faults=[])


def test_a_channel_that_the_kernel_holds_is_named(service, pwm):
    # The driver also offers each channel as a GPIO line, and that use keeps it from sysfs.
    own_lines = next(pwm.device.glob("gpiochip*")).name
    with gpiod.request_lines(f"/dev/{own_lines}", {0: None}):
        service.start()
        assert "a kernel driver, such as pwm-backlight, owns channel 0" in io_error(service)


def test_the_pwm_chip_unbound_and_bound_again(service, pwm, gpio):
    service.light()
    waveform = pwm.waveform()
    pwm.unbind()
    assert "0-0040" in io_error(service)
    pwm.bind()
    service.bus.wait(State="on", Faults=[], ActualBrightness=600)
    assert (pwm.waveform(), gpio.high("BL_RESET")) == (waveform, True)


def test_the_gpio_chip_removed_and_added_again(service, gpio):
    service.light()
    gpio.unplug()
    assert "GPIO line" in io_error(service)
    gpio.plug()
    service.bus.wait(State="on", Faults=[], ActualBrightness=600)
    assert gpio.high("BL_RESET")
    settle()
    wait_until(lambda: service.show("NFileDescriptorStore") == "1")


def test_devices_that_appear_late_are_no_fault(service, gpio, pwm):
    gpio.unplug()
    pwm.unbind()
    service.start(board(more="timing.device_wait_ms = 60000"))
    service.bus.wait(State="starting")
    gpio.plug()
    pwm.bind()
    service.bus.wait(State="on", FaultCount=0)


def test_vout_from_a_real_adc(service):
    # The dummy ADC gives (73 + 7) × 0.001333 mV, whatever happens.
    vout = 'vout = { device = "converter", divider_ratio = 1e5, min_v = 27, max_v = 38 }'
    service.start(board("BD6581GU", 'rstb = "BL_RESET"', more=f'dimming = "pwmpow"\n{vout}'))
    service.bus.wait(Faults=["no-output"], ResetCount=0)
    assert service.bus.call("GetFaultHistory")[-1][2].startswith("VOUT is 10.7 V")
