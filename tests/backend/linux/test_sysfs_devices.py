"""PWM channels, IIO devices and temperature sensors, on plain files that imitate sysfs.

These are layouts that the test kernel does not have. tests/kernel runs the same code on a real
sysfs.
"""

import shutil

import pytest

from ledbld.backend.linux import survey
from ledbld.backend.linux.iio import IioDac, measure_lux, measure_volts
from ledbld.backend.linux.pwm import SysfsPwm
from ledbld.backend.linux.sensor import SysfsSensor
from ledbld.backend.ports import DeviceError, PwmState
from ledbld.base.clock import SECOND
from ledbld.base.loop import Loop
from ledbld.config.schema import Ambient, Analog, PwmChannel, Thermal
from tests.support.boards import ANALOG
from tests.support.sysfs import add_device, add_pwm

IIO = "bus/iio/devices/iio:device"


def open_pwm(sys, chip, channel=0):
    return SysfsPwm(sys, PwmChannel(chip=chip, channel=channel, frequency_hz=1000))


@pytest.mark.parametrize("channel_name", ["pwm0", "pwm-3:0"])
def test_an_exported_channel_is_adopted_by_its_parents_name(tmp_path, channel_name):
    add_pwm(tmp_path, "other.pwm", 0)
    channel = add_pwm(tmp_path, "fe20c000.pwm", 3, channel_name)
    pwm = open_pwm(tmp_path, "fe20c000.pwm")
    pwm.write_period(1000)
    pwm.write_duty(250)
    pwm.write_inversed(True)
    pwm.write_enabled(True)
    assert pwm.read() == PwmState(1000, 250, enabled=True, inversed=True)
    assert (channel / "polarity").read_text() == "inversed\n"
    assert (channel.parent / "export").read_text() == "\n"
    pwm.close()


def test_pwm_errors_name_the_device_and_the_fix(tmp_path):
    channel = add_pwm(tmp_path, "fe20c000.pwm")
    with pytest.raises(DeviceError, match=r"'x.pwm' \(present: fe20c000.pwm\); enable it"):
        open_pwm(tmp_path, "x.pwm")
    with pytest.raises(DeviceError, match=r"no channel 2 .* which has 2; count"):
        open_pwm(tmp_path, "fe20c000.pwm", 2)
    pwm = open_pwm(tmp_path, "fe20c000.pwm")
    with pytest.raises(DeviceError, match="give each its own channel"):
        open_pwm(tmp_path, "pwmchip0")
    shutil.rmtree(channel.parent)
    (tmp_path / "class/pwm/pwmchip0").unlink()
    add_pwm(tmp_path, "fe20c000.pwm")
    with pytest.raises(DeviceError, match="has gone"):
        pwm.check()
    pwm.close()


@pytest.mark.parametrize(
    "attributes",
    [
        {"in_illuminance_input": 30, "in_illuminance_raw": 999},
        {"in_illuminance0_input": 30.0},
        {"in_illuminance_raw": 50, "in_illuminance_offset": 10, "in_illuminance_scale": 0.5},
        {"in_illuminance0_raw": 15, "in_illuminance_scale": 2},
    ],
)
def test_each_form_of_illuminance_attribute_is_read(tmp_path, attributes):
    add_device(tmp_path, f"{IIO}4", "1-0044", name="als", **attributes)
    assert measure_lux(tmp_path, Ambient(device="als")) == 30


def test_two_converters_of_one_name_are_distinguished_by_address(tmp_path):
    for number, raw in enumerate((1000, 2000)):
        add_device(tmp_path, f"{IIO}{number}", f"1-004{number}", name="adc", in_voltage2_raw=raw)
    assert measure_volts(tmp_path, "1-0041", 2) == 2
    with pytest.raises(DeviceError, match="2 IIO devices are called 'adc'"):
        measure_volts(tmp_path, "adc", 2)


def test_a_dac_is_powered_up_and_its_scale_is_checked(tmp_path):
    files = {"out_voltage0_raw": 7, "out_voltage_scale": 0.805664, "out_voltage0_powerdown": 1}
    device = add_device(tmp_path, f"{IIO}0", "1-0060", name="dac", **files)
    with pytest.raises(DeviceError, match=r"moves 0.805664 mV a step, not 1.22"):
        IioDac(tmp_path, Analog(**ANALOG | {"step_mv": 1.22}))
    dac = IioDac(tmp_path, Analog(**ANALOG))
    assert (dac.read(), (device / "out_voltage0_powerdown").read_text()) == (7, "0\n")
    dac.close()


@pytest.mark.parametrize(("text", "sample"), [("45500", "45.5"), ("", "no number"), ("nan", "nan")])
def test_a_thermal_zone_is_read_asynchronously(tmp_path, text, sample):
    add_device(tmp_path, "class/thermal/thermal_zone2", "thermal", type="soc", temp=text)
    loop, samples = Loop(), []
    sensor = SysfsSensor(tmp_path, Thermal(zone="soc"), loop)
    sensor.read(lambda result: (samples.append(result), loop.quit()))
    assert samples == []
    loop.run()
    sensor.close()
    assert sample in str(samples[0])
    assert isinstance(samples[0], DeviceError) == (text != "45500")


def test_an_exception_in_a_callback_is_logged_and_marks_the_loop_unhealthy(caplog):
    loop = Loop()
    loop.call_later(0, lambda: 1 / 0)
    loop.call_later(SECOND // 100, loop.quit)
    loop.run()
    assert not loop.healthy
    assert "ZeroDivisionError" in caplog.text


@pytest.mark.parametrize(
    ("attributes", "ambient"),
    [
        ({"in_illuminance_clear_raw": 30, "in_illuminance_red_raw": 7}, {}),
        ({"in_intensity_both_raw": 15, "in_intensity_ir_raw": 7, "in_intensity_scale": 2}, {}),
        ({"in_intensity0_raw": 300}, {"lux_per_unit": 0.1}),
        ({"in_intensity_ir_raw": 30, "in_illuminance_raw": 7}, {"channel": "intensity_ir"}),
        ({"in_voltage3_raw": 10, "in_voltage_scale": 3, "in_voltage0_raw": 7}, {"channel": 3}),
        ({"in_voltage0_raw": 3000}, {"lux_per_unit": -0.1, "offset_lux": 330}),
    ],
)
def test_ambient_light_in_other_units_is_converted_to_lux(tmp_path, attributes, ambient):
    add_device(tmp_path, f"{IIO}4", "1-0044", name="als", **attributes)
    assert measure_lux(tmp_path, Ambient(device="als", **ambient)) == pytest.approx(30)


def test_probe_lists_only_light_sensors_that_can_be_read(tmp_path):
    add_device(tmp_path, f"{IIO}0", "1-0018", name="cm36651", in_illuminance_clear_raw=1)
    add_device(tmp_path, f"{IIO}1", "1-0019", name="odd", in_illuminance_integration_time=1)
    assert [device.name for device in survey.sensors(tmp_path)] == ["cm36651"]


@pytest.mark.parametrize("heading", ["2 PWM devices", "npwm: 2"])
def test_probe_finds_a_held_channel_in_old_and_new_debugfs_formats(tmp_path, heading):
    shutil.rmtree(add_pwm(tmp_path, "1c21400.pwm", driver="sun4i-pwm"))
    (tmp_path / "kernel/debug").mkdir(parents=True)
    (tmp_path / "kernel/debug/pwm").write_text(
        f"0: platform/1c21400.pwm, {heading}\n pwm-0   (backlight           ): requested\n"
    )
    uses = [(use.driver.name, use.holder) for use in survey.pwm_channels(tmp_path)]
    assert uses == [("sun4i-pwm", "backlight"), ("sun4i-pwm", "")]


@pytest.mark.parametrize(
    ("driver", "files", "is_valid"),
    [
        ("lm90", {"temp1_input": 0, "temp1_fault": 1}, False),
        ("lm90", {"temp1_input": -40_000, "temp1_fault": 0}, True),
        ("ntc-thermistor", {"temp1_input": -40_000}, False),
        ("ntc-thermistor", {"temp1_input": -39_000}, True),
    ],
)
def test_a_disconnected_temperature_probe_is_an_error(tmp_path, driver, files, is_valid):
    device = add_device(tmp_path, "class/hwmon/hwmon1", "probe", name="board", **files)
    (device / "device").symlink_to(device.parent)
    (device.parent / "driver").symlink_to(tmp_path / driver)
    loop, samples = Loop(), []
    sensor = SysfsSensor(tmp_path, Thermal(hwmon="board"), loop)
    sensor.read(lambda result: (samples.append(result), loop.quit()))
    loop.run()
    sensor.close()
    assert isinstance(samples[0], float) == is_valid
