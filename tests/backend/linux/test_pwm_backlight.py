"""The daemon leaves the pins alone while the kernel's pwm-backlight driver has or may need them."""

import struct

import pytest

from ledbld.backend.linux.pwm_backlight import check_node_is_free
from ledbld.backend.ports import DeviceError
from ledbld.config.schema import PwmChannel
from tests.support.sysfs import add_pwm


def board_with_a_node(sys, driver=None, channel=0, **module_options):
    chip = add_pwm(sys, "soc.pwm", channel_name="not-exported").parent
    (chip / "device/of_node").mkdir()
    (chip / "device/of_node/phandle").write_bytes(struct.pack(">I", 7))
    (node := sys / "bus/platform/devices/light/of_node").mkdir(parents=True)
    (node / "compatible").write_text("pwm-backlight\0")
    (node / "pwms").write_bytes(struct.pack(">III", 7, channel, 50_000))
    if driver:
        node.with_name("backlight").mkdir()
        node.with_name("driver").symlink_to(sys / driver)
    for name, value in module_options.items():
        (sys / "module/ledbld_bl/parameters").mkdir(parents=True, exist_ok=True)
        # The kernel prints all 16 entries of the array.
        entries = [value or "(null)", *["(null)"] * 15]
        (sys / "module/ledbld_bl/parameters" / name).write_text(",".join(entries) + "\n")


def node_error(sys, may_bind, chip="soc.pwm"):
    try:
        check_node_is_free(sys, PwmChannel(chip=chip, frequency_hz=1000), may_bind)
    except DeviceError as error:
        return str(error)
    return None


@pytest.mark.parametrize("chip", ["soc.pwm", "late.pwm"])
def test_the_pins_stay_free_while_pwm_backlight_may_still_bind(tmp_path, chip):
    board_with_a_node(tmp_path, takeover="lihgt")
    assert node_error(tmp_path, may_bind=True, chip=chip)
    assert node_error(tmp_path, may_bind=False, chip=chip) is None


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        ({}, "needs Linux 6.1"),
        ({"takeover": "lihgt"}, "has takeover=lihgt. Write takeover=light"),
        ({"takeover": "light", "first_light": "none"}, "Run `ledbld first-light`"),
        ({"takeover": "light", "first_light": "light"}, "pwm_bl came before"),
        ({"takeover": "light", "first_light": ""}, "pwm_bl came before"),
    ],
)
def test_a_node_bound_to_pwm_backlight_is_reported_with_the_reason(tmp_path, options, fix):
    board_with_a_node(tmp_path, "pwm-backlight", **options)
    assert fix in node_error(tmp_path, may_bind=False)


@pytest.mark.parametrize(("driver", "channel"), [("ledbld-backlight", 0), ("pwm-backlight", 1)])
def test_a_node_that_does_not_need_the_pins_is_ignored(tmp_path, driver, channel):
    board_with_a_node(tmp_path, driver, channel)
    assert node_error(tmp_path, may_bind=True) is None
