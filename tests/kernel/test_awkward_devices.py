"""GPIO and IIO drivers that hide a failure, or that cannot be read."""

import gpiod

from tests.kernel.expander import INPUT_PORT
from tests.kernel.hardware import COLOUR_SENSOR, EXPANDER, I2cDevice
from tests.kernel.service import CONFIG, LIT, PERIOD_NS, board
from tests.support.waiting import wait_until

CONTROL, CLEAR_CHANNEL, READING_IS_VALID = 0x80, 0xB6, 0x13


def direction(gpio, name):
    with gpiod.Chip(f"/dev/{gpio.name}") as chip:
        return chip.get_line_info(name).direction.name


def test_a_pulled_up_reset_line_is_pulled_down_on_a_chip_with_no_supply(service, gpio, pwm, trace):
    gpio.pull("BL_RESET", True)
    gpio.pull("BL_LEDEN1", True)
    pwm.unbind()
    service.start(board(pins='en = "BL_RESET", supply = "BL_SUPPLY", leden1 = "BL_LEDEN1"'))
    service.bus.wait(Faults=["io-error"], ActualBrightness=0)
    assert (gpio.high("BL_RESET"), gpio.high("BL_LEDEN1")) == (False, False)
    assert not any(event.high for event in trace.events())
    pwm.bind()
    service.bus.wait(State="on")
    assert trace.order() == ["BL_SUPPLY+", "BL_RESET+", "PWM+"]


def test_a_pulled_up_reset_line_is_not_driven_until_the_pwm_tells(service, gpio, pwm, trace):
    gpio.pull("BL_RESET", True)
    pwm.unbind()
    service.start()
    service.bus.wait(Faults=["io-error"], ActualBrightness=0)
    assert direction(gpio, "BL_RESET") == "INPUT"
    pwm.bind()
    service.bus.wait(State="on")
    assert trace.order(["BL_RESET"]) == ["BL_RESET-", "BL_RESET+", "PWM+"]


def test_a_write_that_does_not_reach_an_expanders_pin_is_an_io_error(service, pwm):
    # On the stub bus the pins show what the test says, whatever the driver writes.
    expander = I2cDevice(EXPANDER)
    expander.write(INPUT_PORT, 1)
    pwm.leave(period=PERIOD_NS, duty_cycle=PERIOD_NS // 2, enable=1)
    service.light(board(pins=f'en = {{ chip = "0-{EXPANDER:04x}", line = 0 }}'))
    service.bus.set("Power", "b", "false")
    service.bus.wait(State="recovering", Faults=["io-error"])
    assert "stays high after a write" in service.bus.call("GetFaultHistory")[-1][2]
    expander.write(INPUT_PORT, 0)
    service.bus.wait(State="off", Faults=[])

    service.bus.set("Power", "b", "true")
    service.bus.wait(State="recovering", Faults=["io-error"], ActualBrightness=0)
    assert "stays low after a write" in service.bus.call("GetFaultHistory")[-1][2]


def test_a_pad_that_cannot_be_read_back_still_lights_its_panel(service):
    service.light(board(pins='en = "UNREADABLE"'))
    service.bus.call("Reset")
    service.bus.wait(State="on", FaultCount=0, ResetCount=1)
    assert service.log().count("reads low while it is driven high") == 1


def test_a_dac_that_cannot_be_read_lights_its_panel_and_a_restart_changes_nothing(service, trace):
    analog = '{ device = "dac@0", step_mv = 0.61, series_kohm = 24, ground_kohm = 470 }'
    more = f'dimming = "pwmdrv"\nanalog = {analog}'
    service.light(config := board("BD6583MUV-A", 'rstb = "BL_RESET"', more=more))
    service.bus.call("SetBrightness", "uu", 400, 0)
    # So that a wrong guess of the level would still show.
    CONFIG.write_text(f"{config}brightness.fade_ms = 60000")
    trace.clear()
    service.systemctl("restart")
    assert service.bus.wait(State="on")["ActualBrightness"] == 400
    assert trace.order(LIT) == []


def test_a_sensor_with_only_intensity_channels_measures_the_light(service):
    sensor = I2cDevice(COLOUR_SENSOR)
    sensor.write(CLEAR_CHANNEL, 500, I2cDevice.WORD)
    ambient = 'ambient = { device = "tcs3414", curve = [[0, 10], [0.001, 25], [1e6, 25]] }'
    service.start(board(more=ambient))

    def measured():
        # The driver clears this flag before each reading, and waits for the chip to set it.
        sensor.write(CONTROL, READING_IS_VALID)
        return service.bus["ActualBrightness"] == 250

    wait_until(measured)


def test_a_photoresistor_on_an_adc_measures_the_light(service):
    # The dummy ADC gives 0.10664 mV, and this divider falls as the light rises: 50 lux.
    ambient = 'ambient = { device = "converter", lux_per_unit = -1000, offset_lux = 156.64 }'
    service.light(board(more=ambient), level=350)
