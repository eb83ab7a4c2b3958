"""Kernel backlight devices on plain files that imitate sysfs: selection, quirks and power-down."""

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


def open_backlight(sys, name=None, backend=None):
    return closing((backend or LinuxBackend(Loop(), sys)).open_kernel_backlight(name, lambda: None))


def run_probe(sys, capsys):
    """Returns the configuration that `ledbld probe --keep-driver` prints, parsed and as text."""
    print_panels(sys)
    text = capsys.readouterr().out
    return config_of(**tomllib.loads(text)["panel"]), text


class DaemonOnFiles:
    """A running daemon that uses the Linux backend on the imitation sysfs at `sys`."""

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
    """Reads an attribute. Only the first line counts, as a write does not truncate a plain file."""
    return int(path.read_text().split()[0])


def add_laptop(sys, ineffective, **attributes):
    """Adds a working intel_backlight, and a second device that is named `ineffective`."""
    intel = add_backlight(sys, "intel_backlight", "i915", "drm/card0/card0-eDP-1")
    (intel.parent / "status").write_text("connected\n")
    add_backlight(sys, ineffective, "nvidia", **attributes)


@pytest.mark.parametrize(
    ("before", "after", "other_device"),
    [
        ("10-0045", "11-0045", None),
        ("10-0045", "panel_backlight@1", None),
        ("10-0045", "11-0045", "backlight"),
        ("panel_backlight@1", "panel_backlight@0", "rear_backlight"),
        ("amdgpu_bl0", "amdgpu_bl1", "nvidia_0"),
    ],
)
def test_a_probed_configuration_finds_its_device_after_a_rename(
    tmp_path, capsys, before, after, other_device
):
    for board, name in (("one", before), ("two", after)):
        files = add_backlight(tmp_path / board, name, PI)
        if other_device:
            add_backlight(tmp_path / board, other_device, "other")
    config, _ = run_probe(tmp_path / "one", capsys)
    with closing(DaemonOnFiles(tmp_path / "two", config)) as running:
        running.panel.set_level(1000, 0)
    assert value_of(files / "brightness") == 80


def test_a_name_with_no_wildcard_matches_only_that_device(tmp_path):
    add_backlight(tmp_path, "11-0045", PI)
    with pytest.raises(DeviceError, match=r"no backlight device '10-0045' \(present: 11-0045\)"):
        open_backlight(tmp_path, "10-0045")


@pytest.mark.parametrize(
    ("ineffective", "kind"), [("nvidia_0", "raw"), ("nvidia_wmi_ec_backlight", "firmware")]
)
def test_probe_writes_one_panel_for_a_screen_with_two_devices(tmp_path, capsys, ineffective, kind):
    add_laptop(tmp_path, ineffective, type=kind)
    config, text = run_probe(tmp_path, capsys)
    assert [panel.device_name for panel in config.panel.values()] == ["intel_backlight"]
    for expected in (f'# name = "{ineffective}"', "had to choose", "from the driver i915"):
        assert expected in text


def test_without_a_name_the_daemon_switches_to_a_better_device_that_appears(tmp_path):
    add_backlight(tmp_path, "acpi_video0", "i915", type="firmware")
    with closing(DaemonOnFiles(tmp_path)) as running:
        add_laptop(tmp_path, "nvidia_0")
        running.daemon.devices_changed()
        running.panel.set_level(1000, 0)
    assert value_of(tmp_path / "class/backlight/intel_backlight/brightness") == 80


def test_probe_writes_a_panel_for_each_screen(tmp_path, capsys):
    for name in ("10-0045", "11-0045"):
        add_backlight(tmp_path, name, PI, brightness=0)
    add_backlight(tmp_path, "acpi_video0", "i915", type="firmware")
    panels = run_probe(tmp_path, capsys)[0].panel.values()
    assert [panel.device_name for panel in panels] == ["acpi_video*", "10-0045", "11-0045"]
    defaults = [panel.brightness.default_percent for panel in panels]
    assert defaults == [pytest.approx(50, abs=1), 60, 60]


@pytest.mark.parametrize(
    ("name", "driver", "max_raw", "raw"),
    [
        *(("intel_backlight", "i915", 120_000, raw) for raw in (1, 7, 2000, 5887, 71_999, 120_000)),
        *(("10-0045", PI, 255, raw) for raw in (3, 11, 153)),
    ],
)
def test_installing_does_not_change_the_brightness(tmp_path, capsys, name, driver, max_raw, raw):
    files = add_backlight(tmp_path, name, driver, brightness=raw, max_brightness=max_raw)
    config, _ = run_probe(tmp_path, capsys)
    DaemonOnFiles(tmp_path, config).close()
    assert value_of(files / "brightness") == raw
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
def test_a_failed_device_lookup_names_the_fix(tmp_path, name, fix):
    for each, driver in (("a", "x"), ("b", "x"), ("own", "ledbld-backlight")):
        add_backlight(tmp_path, each, driver)
    with pytest.raises(DeviceError, match=fix):
        open_backlight(tmp_path, name)


def test_two_patterns_cannot_share_a_device(tmp_path):
    add_backlight(tmp_path, "10-0045", PI)
    backend = LinuxBackend(Loop(), tmp_path)
    with (
        open_backlight(tmp_path, "10-*", backend),
        pytest.raises(DeviceError, match="another panel has"),
    ):
        open_backlight(tmp_path, "*-0045", backend)


def test_a_wildcard_is_rejected_in_the_name_of_a_module_device():
    with pytest.raises(ConfigError, match=r"backlight.name: .*; write it out in full"):
        config_of(main=bd81a76(backlight={"name": "back*"}))


@pytest.mark.parametrize(
    ("actual", "expected"), [(0, "If the panel still glows"), (3, "cannot be turned off")]
)
def test_an_unknown_driver_is_powered_down_at_level_0_and_up_at_level_1(
    tmp_path, caplog, actual, expected
):
    files = add_backlight(tmp_path, "lcd", "other", actual_brightness=actual)
    with closing(DaemonOnFiles(tmp_path)) as running:
        running.panel.set_level(0, 0)
        assert running.panel.state == ("on" if actual else "off")
    assert expected in caplog.text
    assert value_of(files / "bl_power") == 4
    # After a write while no daemon runs, the power-down is still attributed to ledbld.
    (files / "brightness").write_text("30\n")
    with closing(DaemonOnFiles(tmp_path)) as running:
        assert value_of(files / "bl_power") == 0
        for level in (0, 1):
            running.panel.set_level(level, 0)
    assert [value_of(files / name) for name in ("brightness", "bl_power")] == [1, 0]


@pytest.mark.parametrize("name", ["intel_backlight", "card0-{}-backlight"])
@pytest.mark.parametrize(
    ("connector", "expected"),
    [("eDP-1", ("off", 0, 4)), ("LVDS-1", ("on", 1, 0)), ("DSI-2", ("on", 1, 0))],
)
def test_i915_is_powered_down_only_on_an_edp_connector(tmp_path, name, connector, expected):
    files = add_backlight(tmp_path, name.format(connector), "i915", f"drm/card0/card0-{connector}")
    with closing(DaemonOnFiles(tmp_path)) as running:
        running.panel.set_level(0, 0)
        state = running.panel.state
    assert (state, value_of(files / "brightness"), value_of(files / "bl_power")) == expected


@pytest.mark.parametrize(
    ("driver", "suggested"),
    [
        ("rpi-backlight", True),
        (PI, False),
        ("rpi_touchscreen_v2", False),
        ("ws_touchscreen", False),
    ],
)
def test_probe_suggests_on_stop_only_if_the_driver_leaves_the_backlight_on_at_a_halt(
    tmp_path, capsys, driver, suggested
):
    add_backlight(tmp_path, "display", driver)
    config, text = run_probe(tmp_path, capsys)
    assert not config.panel["main"].off_at_stop
    uncommented = tomllib.loads(text.replace("# on_stop", "on_stop"))
    assert config_of(**uncommented["panel"]).panel["main"].off_at_stop == suggested


@pytest.mark.parametrize(
    ("dpms", "limit"), [(["Off"], "display"), (["Off", "On"], "external"), ([], "external")]
)
def test_a_power_down_is_attributed_to_the_display_if_every_connector_is_off(tmp_path, dpms, limit):
    files = add_backlight(tmp_path, "10-0045", PI, bl_power=4)
    for number, state in enumerate([*dpms, "On"]):
        (connector := tmp_path / f"class/drm/card0-DSI-{number}").mkdir(parents=True)
        (connector / "dpms").write_text(state)
        (connector / "status").write_text("connected" if number < len(dpms) else "disconnected")
    with closing(DaemonOnFiles(tmp_path)) as running:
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


ASCENDING = {"brightness-levels": [0, 80], "num-interpolated-steps": [80]}
DESCENDING = ASCENDING | {"brightness-levels": [80, 0]}
SUPPLIED = {"power-supply": [2]}
INVERTED = {"pwms": [1, 0, 1_000_000, 1], **ASCENDING}


@pytest.mark.parametrize(
    ("linux", "driver", "node", "supply", "can_turn_off"),
    [
        ("6.12", "bcm2835-pwm", ASCENDING, {}, True),
        ("6.1", "pwm-rcar", ASCENDING, {}, True),
        ("6.12", "pwm-rcar", ASCENDING, {}, False),
        ("6.12", "pwm-rcar", ASCENDING | SUPPLIED, {}, True),
        ("6.12", "bcm2835-pwm", DESCENDING, {}, False),
        ("6.12", "pwm-rcar", DESCENDING | {"enable-gpios": [3, 0, 0]}, {}, True),
        ("6.12", "pwm-rcar", DESCENDING | SUPPLIED, {"gpio": [3, 0, 0]}, True),
        (
            "6.12",
            "pwm-rcar",
            DESCENDING | SUPPLIED,
            {"gpio": [3], "regulator-always-on": []},
            False,
        ),
        ("6.12", "pwm-rcar", DESCENDING | SUPPLIED, {}, False),
        ("6.12", "pwm-imx27", INVERTED | SUPPLIED, {}, False),
        ("6.12", "pwm-imx27", INVERTED | SUPPLIED, {"gpio": [3, 0, 0]}, True),
        ("6.12", "pwm-imx27", ASCENDING | SUPPLIED, {}, True),
        ("6.12", "pwm-imx27", INVERTED, {}, True),
        ("6.1", "pwm-imx27", INVERTED, {}, False),
    ],
)
def test_raw_0_is_not_written_if_it_leaves_the_backlight_on(
    tmp_path, caplog, monkeypatch, linux, driver, node, supply, can_turn_off
):
    monkeypatch.setattr(os, "uname", lambda: os.uname_result(("", "", f"{linux}.0-1", "", "")))
    files = add_pwm_backlight(tmp_path, driver, node, supply)
    with closing(DaemonOnFiles(tmp_path)) as running:
        running.panel.set_level(0, 0)
        assert running.panel.state == ("off" if can_turn_off else "on")
    assert value_of(files / "brightness") == (0 if can_turn_off else 1)
    assert ("cannot be turned off" in caplog.text) != can_turn_off


@pytest.mark.parametrize("node", [ASCENDING, DESCENDING])
def test_bl_power_is_respected_on_a_device_that_stays_on_at_raw_0(tmp_path, monkeypatch, node):
    monkeypatch.setattr(os, "uname", lambda: os.uname_result(("", "", "6.12.0", "", "")))
    files = add_pwm_backlight(tmp_path, "pwm-rcar", node, bl_power=4)
    with closing(DaemonOnFiles(tmp_path)) as running:
        assert running.panel.limited_by == "external"
        running.panel.set_power(True)
    assert value_of(files / "bl_power") == 0


@pytest.mark.parametrize(("restored_after_start", "raw"), [(False, 80), (True, 50)])
def test_a_write_of_systemds_saved_value_is_a_request_only_if_systemd_ran_before_the_start(
    tmp_path, monkeypatch, restored_after_start, raw
):
    files = add_backlight(tmp_path, "10-0045", PI)
    for name in ("SAVED_BY_SYSTEMD", "SYSTEMD_UNITS"):
        monkeypatch.setattr(sysfs_backlight, name, tmp_path, raising=False)
    (tmp_path / "platform-i2c:backlight:10-0045").write_text("80\n")
    run = tmp_path / "invocation:systemd-backlight@backlight:10-0045.service"
    run.symlink_to("1234")
    with closing(DaemonOnFiles(tmp_path)) as running:
        if restored_after_start:
            run.unlink()
            run.symlink_to("5678")
        (files / "brightness").write_text("80\n")
        running.panel._output._device.port._write_notified = True
        running.panel.poll()
        running.clock.advance(1000)
    assert value_of(files / "brightness") == raw


def test_the_high_time_of_a_descending_table_is_the_period_minus_the_duty(tmp_path):
    files = add_pwm_backlight(tmp_path, "bcm2835-pwm", DESCENDING)
    assert backlight_info(tmp_path, files).table.high_ns(8) == 100_000


def test_level_1_on_touch_display_2_is_the_first_of_its_31_ticks(tmp_path):
    files = add_pwm_backlight(
        tmp_path, "rpi_touchscreen_v2", {"brightness-levels": range(256)}, max_brightness=255
    )
    with closing(DaemonOnFiles(tmp_path)) as running:
        running.panel.set_level(1, 0)
    assert value_of(files / "brightness") == 5


def test_probe_reports_no_table_if_linux_5_10_omitted_interpolated_values(tmp_path, capsys):
    node = {"brightness-levels": [0, 4, 8, 16, 32, 64, 128, 255], "num-interpolated-steps": [10]}
    files = add_pwm_backlight(tmp_path, "bcm2835-pwm", node, max_brightness=43)
    assert "steps 0 to 43" in run_probe(tmp_path, capsys)[1]
    assert backlight_info(tmp_path, files).table is None


@pytest.mark.parametrize(("chip", "expected"), [("kernel", "600"), ("BD6581GU", "600, steady")])
def test_info_omits_an_unknown_waveform(chip, expected):
    panel = dict.fromkeys(("FaultCount", "ResetCount", "PeriodNs", "DutyNs", "AutoBrightness"), 0)
    panel |= dict.fromkeys(("AdjustableBrightness", "ActualBrightness", "MaxBrightness"), 600)
    panel |= {"Name": "main", "Chip": chip, "State": "on", "LimitedBy": "", "Faults": []}
    assert f"  Driven now: {expected}" in report.info_lines(panel | {"FaultMonitoring": False})
