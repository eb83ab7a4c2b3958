"""The kernel's backlight devices as plain files: which one is meant, and what is known of it."""

import os
import struct
import tomllib
from contextlib import closing

import pytest

from ledbld.backend.linux import sysfs_backlight
from ledbld.backend.linux.backend import LinuxBackend
from ledbld.backend.linux.backlight_discovery import backlight_info
from ledbld.backend.ports import DeviceError
from ledbld.base.loop import Loop
from ledbld.cli import report
from ledbld.cli.keep_driver import print_panels
from ledbld.config.errors import ConfigError
from ledbld.service.daemon import Daemon
from ledbld.state.store import StateStore
from tests.support.boards import bd81a76, config_of
from tests.support.clock import VirtualClock
from tests.support.sysfs import add_backlight, add_pwm

PI = "rpi_touchscreen_attiny"


def opened(sys, name=None, backend=None):
    return closing((backend or LinuxBackend(Loop(), sys)).open_kernel_backlight(name, lambda: None))


def probed(sys, capsys):
    print_panels(sys)
    text = capsys.readouterr().out
    return config_of(**tomllib.loads(text)["panel"]), text


class OnFiles:
    """The daemon, with the real backend on these files."""

    def __init__(self, sys, config=None):
        self.clock, backend = VirtualClock(), LinuxBackend(Loop(), sys, runtime_dir=sys)
        backend.watch_devices = lambda on_change: None
        config = config or config_of(main={"chip": "kernel"})
        self.daemon = Daemon(config, backend, self.clock, StateStore(None, None, self.clock, None))
        self.daemon.start()
        self.clock.advance(1000)
        self.panel = self.daemon.panels["main"]

    def close(self):
        self.daemon.close()


def value_of(path):
    """A write does not shorten a plain file, so only the first line counts."""
    return int(path.read_text().split()[0])


def add_laptop(sys, dead, **attributes):
    intel = add_backlight(sys, "intel_backlight", "i915", "drm/card0/card0-eDP-1")
    (intel.parent / "status").write_text("connected\n")
    add_backlight(sys, dead, "nvidia", **attributes)


@pytest.mark.parametrize(
    ("before", "after", "beside"),
    [
        ("10-0045", "11-0045", None),
        ("10-0045", "panel_backlight@1", None),
        ("10-0045", "11-0045", "backlight"),
        ("amdgpu_bl0", "amdgpu_bl1", "nvidia_0"),
    ],
)
def test_the_file_from_probe_finds_its_display_under_another_name(
    tmp_path, capsys, before, after, beside
):
    for board, name in (("one", before), ("two", after)):
        files = add_backlight(tmp_path / board, name, PI)
        if beside:
            add_backlight(tmp_path / board, beside, "other")
    config, _ = probed(tmp_path / "one", capsys)
    with closing(OnFiles(tmp_path / "two", config)) as running:
        running.panel.set_level(1000, 0)
    assert value_of(files / "brightness") == 80


def test_a_name_with_no_wildcard_means_only_that_device(tmp_path):
    add_backlight(tmp_path, "11-0045", PI)
    with pytest.raises(DeviceError, match=r"no backlight device '10-0045' \(present: 11-0045\)"):
        opened(tmp_path, "10-0045")


@pytest.mark.parametrize(
    ("dead", "kind"), [("nvidia_0", "raw"), ("nvidia_wmi_ec_backlight", "firmware")]
)
def test_probe_writes_one_panel_for_a_screen_with_two_devices(tmp_path, capsys, dead, kind):
    add_laptop(tmp_path, dead, type=kind)
    config, text = probed(tmp_path, capsys)
    assert [panel.device_name for panel in config.panel.values()] == ["intel_backlight"]
    for said in (f'# name = "{dead}"', "had to choose", "from the driver i915"):
        assert said in text


def test_a_file_with_no_name_moves_to_the_better_device_that_comes_later(tmp_path):
    add_backlight(tmp_path, "acpi_video0", "i915", type="firmware")
    with closing(OnFiles(tmp_path)) as running:
        add_laptop(tmp_path, "nvidia_0")
        running.daemon.devices_changed()
        running.panel.set_level(1000, 0)
    assert value_of(tmp_path / "class/backlight/intel_backlight/brightness") == 80


def test_probe_writes_a_panel_for_each_screen(tmp_path, capsys):
    for name in ("10-0045", "11-0045"):
        add_backlight(tmp_path, name, PI, brightness=0)
    add_backlight(tmp_path, "acpi_video0", "i915", type="firmware")
    panels = probed(tmp_path, capsys)[0].panel.values()
    assert [panel.device_name for panel in panels] == ["acpi_video*", "10-0045", "11-0045"]
    defaults = [panel.brightness.default_percent for panel in panels]
    assert defaults == [pytest.approx(50, abs=1), 60, 60]


@pytest.mark.parametrize("step", [1, 7, 2000, 5887, 71_999, 120_000])
def test_installing_does_not_change_the_light(tmp_path, capsys, step):
    files = add_backlight(
        tmp_path, "intel_backlight", "i915", brightness=step, max_brightness=120_000
    )
    config, _ = probed(tmp_path, capsys)
    OnFiles(tmp_path, config).close()
    assert value_of(files / "brightness") == step
    brightness = config.panel["main"].brightness
    assert brightness.restore_min_percent <= brightness.default_percent


@pytest.mark.parametrize(
    ("name", "fix"),
    [
        (None, r"\(a, b\); set backlight.name"),
        ("?", r"\(a, b\); set backlight.name"),
        ("c", "present: a, b"),
        ("own", "drives no pin"),
    ],
)
def test_a_device_that_cannot_be_told_names_the_fix(tmp_path, name, fix):
    for each, driver in (("a", "x"), ("b", "x"), ("own", "ledbld-backlight")):
        add_backlight(tmp_path, each, driver)
    with pytest.raises(DeviceError, match=fix):
        opened(tmp_path, name)


def test_two_patterns_cannot_share_a_device(tmp_path):
    add_backlight(tmp_path, "10-0045", PI)
    backend = LinuxBackend(Loop(), tmp_path)
    with opened(tmp_path, "10-*", backend), pytest.raises(DeviceError, match="another panel has"):
        opened(tmp_path, "*-0045", backend)


def test_the_modules_device_takes_no_wildcard():
    with pytest.raises(ConfigError, match=r"backlight.name: .*; write it out in full"):
        config_of(main=bd81a76(backlight={"name": "back*"}))


@pytest.mark.parametrize(
    ("actual", "said"), [(0, "If the panel still glows"), (3, "cannot be dark")]
)
def test_an_unknown_driver_is_powered_down_too_and_up_at_step_1(tmp_path, caplog, actual, said):
    files = add_backlight(tmp_path, "lcd", "other", actual_brightness=actual)
    with closing(OnFiles(tmp_path)) as running:
        running.panel.set_level(0, 0)
        assert running.panel.state == ("on" if actual else "off")
    assert said in caplog.text
    assert value_of(files / "bl_power") == 4
    # A write that comes while no daemon runs does not make the power-down another program's.
    (files / "brightness").write_text("30\n")
    with closing(OnFiles(tmp_path)) as running:
        assert value_of(files / "bl_power") == 0
        for level in (0, 1):
            running.panel.set_level(level, 0)
    assert [value_of(files / name) for name in ("brightness", "bl_power")] == [1, 0]


@pytest.mark.parametrize(
    ("dpms", "limit"), [(["Off"], "display"), (["Off", "On"], "external"), ([], "external")]
)
def test_a_power_down_is_the_displays_if_every_connector_is_off(tmp_path, dpms, limit):
    files = add_backlight(tmp_path, "10-0045", PI, bl_power=4)
    for number, state in enumerate([*dpms, "On"]):
        (connector := tmp_path / f"class/drm/card0-DSI-{number}").mkdir(parents=True)
        (connector / "dpms").write_text(state)
        (connector / "status").write_text("connected" if number < len(dpms) else "disconnected")
    with closing(OnFiles(tmp_path)) as running:
        assert running.panel.limited_by == limit
        running.panel.set_power(True)
    assert value_of(files / "bl_power") == (4 if limit == "display" else 0)


def add_node(path, properties):
    path.mkdir(parents=True)
    for name, cells in properties.items():
        (path / name).write_bytes(struct.pack(f">{len(cells)}I", *cells))


def add_pwm_backlight(sys, driver, node, supply=None, **attributes):
    files = add_backlight(sys, "backlight", "pwm-backlight", **attributes)
    add_pwm(sys, "timer", driver=driver)
    add_node(sys / "devices/timer/of_node", {"phandle": [1], "#pwm-cells": [3]})
    add_node(files / "device/of_node", {"pwms": [1, 0, 1_000_000, 0]} | node)
    add_node(
        regulator := sys / "firmware/devicetree/base/supply", {"phandle": [2]} | (supply or {})
    )
    (regulator / "compatible").write_text("regulator-fixed\0")
    return files


RISES = {"brightness-levels": [0, 80], "num-interpolated-steps": [80]}
FALLS = RISES | {"brightness-levels": [80, 0]}
SUPPLIED = {"power-supply": [2]}
INVERTED = {"pwms": [1, 0, 1_000_000, 1], **RISES}


@pytest.mark.parametrize(
    ("linux", "driver", "node", "supply", "can_be_dark"),
    [
        ("6.12", "bcm2835-pwm", RISES, {}, True),
        ("6.1", "pwm-rcar", RISES, {}, True),
        ("6.12", "pwm-rcar", RISES, {}, False),
        ("6.12", "pwm-rcar", RISES | SUPPLIED, {}, True),
        ("6.12", "bcm2835-pwm", FALLS, {}, False),
        ("6.12", "pwm-rcar", FALLS | {"enable-gpios": [3, 0, 0]}, {}, True),
        ("6.12", "pwm-rcar", FALLS | SUPPLIED, {"gpio": [3, 0, 0]}, True),
        ("6.12", "pwm-rcar", FALLS | SUPPLIED, {"gpio": [3], "regulator-always-on": []}, False),
        ("6.12", "pwm-rcar", FALLS | SUPPLIED, {}, False),
        ("6.12", "pwm-imx27", INVERTED | SUPPLIED, {}, False),
        ("6.12", "pwm-imx27", INVERTED | SUPPLIED, {"gpio": [3, 0, 0]}, True),
        ("6.12", "pwm-imx27", RISES | SUPPLIED, {}, True),
        ("6.12", "pwm-imx27", INVERTED, {}, True),
        ("6.1", "pwm-imx27", INVERTED, {}, False),
    ],
)
def test_step_0_is_not_written_where_it_leaves_light(
    tmp_path, caplog, monkeypatch, linux, driver, node, supply, can_be_dark
):
    monkeypatch.setattr(os, "uname", lambda: os.uname_result(("", "", f"{linux}.0-1", "", "")))
    files = add_pwm_backlight(tmp_path, driver, node, supply)
    with closing(OnFiles(tmp_path)) as running:
        running.panel.set_level(0, 0)
        assert running.panel.state == ("off" if can_be_dark else "on")
    assert value_of(files / "brightness") == (0 if can_be_dark else 1)
    assert ("cannot be dark" in caplog.text) != can_be_dark


@pytest.mark.parametrize("node", [RISES, FALLS])
def test_a_device_that_cannot_be_dark_at_step_0_still_follows_its_power_down(
    tmp_path, monkeypatch, node
):
    monkeypatch.setattr(os, "uname", lambda: os.uname_result(("", "", "6.12.0", "", "")))
    files = add_pwm_backlight(tmp_path, "pwm-rcar", node, bl_power=4)
    with closing(OnFiles(tmp_path)) as running:
        assert running.panel.limited_by == "external"
        running.panel.set_power(True)
    assert value_of(files / "bl_power") == 0


@pytest.mark.parametrize(("run_after_the_start", "step"), [(False, 80), (True, 48)])
def test_the_step_that_systemd_has_saved_is_a_users_unless_systemd_has_yet_to_restore_it(
    tmp_path, monkeypatch, run_after_the_start, step
):
    files = add_backlight(tmp_path, "10-0045", PI)
    for name in ("SAVED_BY_SYSTEMD", "SYSTEMD_UNITS"):
        monkeypatch.setattr(sysfs_backlight, name, tmp_path, raising=False)
    (tmp_path / "platform-i2c:backlight:10-0045").write_text("80\n")
    run = tmp_path / "invocation:systemd-backlight@backlight:10-0045.service"
    run.symlink_to("1234")
    with closing(OnFiles(tmp_path)) as running:
        if run_after_the_start:
            run.unlink()
            run.symlink_to("5678")
        (files / "brightness").write_text("80\n")
        running.panel._output._device.port._announced = True
        running.panel.poll()
        running.clock.advance(1000)
    assert value_of(files / "brightness") == step


def test_the_pulses_of_a_falling_table_are_the_rest_of_the_period(tmp_path):
    files = add_pwm_backlight(tmp_path, "bcm2835-pwm", FALLS)
    assert backlight_info(tmp_path, files).table.high_ns(8) == 100_000


def test_level_1_on_touch_display_2_is_the_first_of_its_31_ticks(tmp_path):
    files = add_pwm_backlight(
        tmp_path, "rpi_touchscreen_v2", {"brightness-levels": range(256)}, max_brightness=255
    )
    with closing(OnFiles(tmp_path)) as running:
        running.panel.set_level(1, 0)
    assert value_of(files / "brightness") == 5


def test_probe_claims_no_table_where_linux_5_10_has_left_steps_out(tmp_path, capsys):
    node = {"brightness-levels": [0, 4, 8, 16, 32, 64, 128, 255], "num-interpolated-steps": [10]}
    files = add_pwm_backlight(tmp_path, "bcm2835-pwm", node, max_brightness=43)
    assert "steps 0 to 43" in probed(tmp_path, capsys)[1]
    assert backlight_info(tmp_path, files).table is None


@pytest.mark.parametrize(("chip", "said"), [("kernel", "600"), ("BD6581GU", "600, steady")])
def test_info_claims_no_waveform_that_is_not_known(chip, said):
    panel = dict.fromkeys(("FaultCount", "ResetCount", "PeriodNs", "DutyNs", "AutoBrightness"), 0)
    panel |= dict.fromkeys(("AdjustableBrightness", "ActualBrightness", "MaxBrightness"), 600)
    panel |= {"Name": "main", "Chip": chip, "State": "on", "LimitedBy": "", "Faults": []}
    assert f"  Driven now: {said}" in report.info_lines(panel | {"FaultMonitoring": False})
