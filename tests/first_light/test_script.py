"""How the boot script finds its devices, and when it leaves them unchanged."""

import os
import shutil
from pathlib import Path

import pytest

from tests.first_light.board import SHELLS, Board, fill, value_of
from tests.support.boards import BOARDS, bd81a76, bd658x, kernel

TURNED_ON = "main: lit at its default level\n"
BANKS = """
    pinctrl {
        compatible = "st,stm32mp157-pinctrl";
        gpio@a { gpio-controller; st,bank-name = "GPIOA"; };
        gpio@b { gpio-controller; st,bank-name = LABEL; gpio-line-names = "", "BL_EN"; };
    };
"""
NODE = 'backlight { compatible = "pwm-backlight"; pwms = <&pwm 0 1000000 0>; };'
FORMAT_1 = Path(__file__).with_name("format_1")


@pytest.fixture(params=SHELLS)
def new_board(request, tmp_path):
    return lambda more="": Board(tmp_path, request.param, more=more)


@pytest.fixture
def board(new_board):
    return new_board()


def add_to_steps(board, text):
    """Appends to the .steps file. A function defined there overrides the script's own."""
    steps = board.root / "etc/ledbld/first-light/main.steps"
    steps.write_text(f"{steps.read_text()}{text}\n")


@pytest.mark.parametrize("label", ["GPIOB", "bank b ", "node_is_free 'b"])
def test_a_gpio_bank_is_identified_by_its_label(new_board, label):
    board = new_board(BANKS.replace("LABEL", f'"{label}"'))
    board.add_gpio_chip("pinctrl", "pinctrl/gpio@b", 0, 700, label)
    board.add_gpio_chip("pinctrl", "pinctrl/gpio@a", 1, 600, "GPIOA")
    board.install(bd81a76(pins={"en": "BL_EN"}))
    assert board.run("wait").stdout == TURNED_ON
    assert value_of(board.gpio / "gpio701/direction") == "high"
    assert value_of(board.gpio / "gpio601/direction") == "in"


def test_no_bank_is_guessed_if_the_device_tree_describes_only_one(board):
    board.add_gpio_chip("gpio@1000", "gate", 0, 100, "other")
    board.install(bd81a76())
    assert "No first light for: main.steps" in board.run("now").stderr
    assert board.trace == []


def test_an_out_of_range_offset_does_not_select_a_line_of_the_next_chip(board):
    board.add_gpio_chip("next", "gate", 0, 525, "next")
    board.install(bd81a76(pins={"en": {"chip": "gpio@1000", "line": 14}}))
    assert "No first light for: main.steps" in board.run("now").stderr
    assert board.trace == []
    assert board.run("is-stale").returncode == 0


def test_a_missing_pwm_channel_is_reported_at_boot(board):
    board.install(bd81a76(pwm={"channel": 2}))
    assert board.run("is-stale").returncode == 0


def test_a_line_is_found_under_a_driver_specific_name_as_on_stm32(board):
    board.install(bd81a76())
    line = board.gpio / "PG7"
    hidden = board.line("EN").rename(board.root / "not-exported")
    # As in the kernel, an export creates the directory and a second export is rejected.
    kernel_export = f"""
        put() {{
            [ "$1" != {board.gpio}/export ] || mv {hidden} {line} 2>/dev/null || return
            echo "$2" >"$1"
        }}
    """
    add_to_steps(board, kernel_export)
    for mode in ("wait", "now"):
        assert board.run(mode).stdout == TURNED_ON
        assert (line / "direction", "high") in board.trace
    assert value_of(board.root / "run/ledbld-first-light/line-PG7") == "512 0"


@pytest.mark.parametrize(
    "label", ["soc", "ends in a space ", "longer than /dev can give: 12345678"]
)
def test_a_steps_file_of_format_1_still_turns_the_backlight_on(board, label):
    steps = (FORMAT_1 / "main.steps").read_text().replace(" soc", f" '{label[:31]}'")
    (fill(board.steps) / "main.steps").write_text(steps)
    board.copy_image()
    fill(board.chip, label=label)
    assert board.run("wait").stdout == TURNED_ON
    assert value_of(board.line("EN") / "direction") == "high"
    assert value_of(board.pwms["pwm"] / "duty_cycle") == "282088"


def test_a_rescue_file_of_format_1_still_turns_the_device_on(board):
    shutil.copy(FORMAT_1 / "main.rescue", fill(board.steps))
    board.copy_image()
    device = board.add_backlight("10-0045", max_brightness=255)
    assert board.run("now").stdout == TURNED_ON
    assert value_of(device / "brightness") == "153"


@pytest.mark.parametrize(
    ("files", "turns_on"),
    [
        ({}, True),
        ({"out_voltage_scale": "0.805664062"}, True),
        ({"out_voltage0_scale": "0.800000", "out_voltage_scale": "2"}, True),
        ({"out_voltage_scale": "0.830000"}, False),
        ({"out_voltage_scale": "0.080566"}, False),
        ({"out_voltage0_scale": "1"}, False),
    ],
)
def test_a_dac_with_a_different_scale_is_not_written(board, files, turns_on):
    fill(board.dac, **files)
    board.install(BOARDS["BD6581GU-analog"])
    assert (board.run("now").stdout == TURNED_ON) == turns_on
    assert (value_of(board.dac / "out_voltage0_raw") != "0") == turns_on


def test_a_single_channel_dac_may_omit_the_channel_index(board):
    raw = (board.dac / "out_voltage0_raw").rename(board.dac / "out_voltage_raw")
    board.install(BOARDS["BD6581GU-analog"])
    assert board.run("wait").stdout == TURNED_ON
    assert value_of(raw) != "0"


@pytest.mark.parametrize(
    ("duty", "mode", "restarted"),
    [(1000, "wait", False), (1000, "now", True), (900_000, "now", False)],
)
def test_a_backlight_that_is_on_is_restarted_only_if_dim_with_no_daemon(
    board, duty, mode, restarted
):
    board.install(bd81a76())
    fill(board.pwms["pwm"], period=1_000_000, duty_cycle=duty, enable=1)
    fill(board.line("EN"), value=1)
    board.run(mode)
    assert bool(board.pin_writes()) == restarted


def test_the_pins_are_left_to_pwm_backlight_and_to_the_daemon(new_board):
    board = new_board(NODE)
    board.install(bd81a76())
    devices = fill(board.sys / "bus/platform/devices/backlight/backlight")
    board.run("wait")
    assert board.trace == []
    fill(board.sys / "bus/platform/drivers/ledbld-backlight" / devices.parent.name)
    fill(board.root / "run/ledbld", **{"has-pins": ""})
    board.run("wait")
    assert board.trace == []
    assert board.run("after-stop", EXIT_CODE="exited", EXIT_STATUS="0").stdout == ""
    assert board.run("after-stop", SERVICE_RESULT="exit-code").stdout == TURNED_ON


@pytest.mark.parametrize(
    ("max_raw", "scale", "raw"),
    [(255, "unknown", 153), (31, "non-linear", 19), (1, "unknown", 1), (255, "linear", 72)],
)
def test_the_rescue_scales_to_a_device_that_is_not_in_the_device_tree(
    new_board, max_raw, scale, raw
):
    board = new_board(NODE.replace("};", "brightness-levels = <0 1 2>; };"))
    fill(board.sys / "bus/i2c/drivers/lm3630a_bl")
    board.install(kernel())
    own = board.add_backlight("a", max_brightness=1000)
    fill(board.sys / "bus/platform/drivers/ledbld-backlight/node/backlight/a")
    device = board.add_backlight("b", max_brightness=max_raw, scale=scale, bl_power=4)
    assert board.run("now").stdout == TURNED_ON
    assert value_of(device / "brightness") == str(raw)
    assert value_of(device / "bl_power") == "0"
    assert value_of(own / "brightness") == "0"


def test_the_rescue_writes_brightness_even_if_bl_power_is_rejected(new_board):
    board = new_board(NODE)
    board.install(kernel())
    device = board.add_backlight("dsi.0", max_brightness=255)
    (device / "bl_power").unlink()
    (device / "bl_power").mkdir()
    board.run("now")
    assert value_of(device / "brightness") == "153"


@pytest.mark.parametrize(
    ("node", "max_raw", "min_raw"),
    [
        # 5 µs of 1 ms is raw value 5.
        (
            NODE.replace("};", "brightness-levels = <0 1000>; num-interpolated-steps = <1000>; };"),
            1000,
            5,
        ),
        ("", 255, 4),
    ],
)
def test_the_rescue_avoids_illegal_and_invisible_raw_values(new_board, node, max_raw, min_raw):
    board = new_board(node)
    board.install(kernel(limits={"min_pulse_us": 4.5}, brightness={"default_percent": 0.1}))
    device = board.add_backlight("backlight", max_brightness=max_raw)
    driver = fill(board.sys / "bus/any/drivers" / ("pwm-backlight" if node else "lm3630a_bl"))
    (fill(device / "device") / "driver").symlink_to(driver)
    board.run("now")
    assert value_of(device / "brightness") == str(min_raw)


@pytest.mark.parametrize("name", ["rpi_touchscreen_attiny", "ws_touchscreen"])
def test_the_rescue_applies_a_displays_default_floor(new_board, name):
    board = new_board("")
    board.install(kernel(brightness={"default_percent": 0.1}))
    device = board.add_backlight("10-0045", max_brightness=255)
    (fill(device / "device") / "driver").symlink_to(fill(board.sys / "bus/i2c/drivers" / name))
    board.run("now")
    assert value_of(device / "brightness") == "11"


@pytest.mark.parametrize("mode", ["wait", "now"])
@pytest.mark.parametrize("name", ["a", "z"])
@pytest.mark.parametrize(
    "cut_at", ["# Written", "format", "has_line", "start()", "stop()", "}\n\nstop"]
)
def test_a_damaged_file_is_named_and_the_other_panel_comes_on(board, cut_at, name, mode):
    board.install(bd81a76())
    steps = board.root / "etc/ledbld/first-light/main.steps"
    text = steps.read_text()
    steps.with_stem(name).write_text(text[: text.index(cut_at)])
    result = board.run(mode)
    assert (result.returncode, result.stdout) == (0, TURNED_ON)
    assert f"{name}: its first light file is damaged" in result.stderr


def test_a_file_of_a_later_format_is_named_as_that(board):
    board.install(bd81a76())
    (board.root / "etc/ledbld/first-light/new.steps").write_text("format=3\n")
    result = board.run("wait")
    assert result.stdout == TURNED_ON
    assert "new: its first light file is from a later release" in result.stderr


def test_a_boot_in_which_nothing_has_changed_needs_no_python(new_board):
    board = new_board(NODE)
    assert board.run("is-stale").returncode == 1
    board.install(bd81a76())
    assert board.run("is-stale").returncode == 1
    assert board.trace == []
    assert board.run("is-stale", TRIGGER_UNIT="ledbld-first-light-update.path").returncode == 0


CHANGES = {
    "an edited configuration file": ("etc/ledbld/ledbld.toml", "edited"),
    "no configuration file": ("etc/ledbld/ledbld.toml", None),
    "a corrupt steps file": ("etc/ledbld/first-light/main.steps", "ready() {"),
    "no steps file": ("etc/ledbld/first-light/main.steps", None),
    "an older release": ("etc/ledbld/first-light/checksums", None),
    "the module's option": ("etc/modprobe.d/ledbld-first-light.conf", None),
    "the names of the lines": ("sys/firmware/devicetree/base/gpio@1000/gpio-line-names", "X"),
    "the controller": ("sys/firmware/devicetree/base/timer/pwm/compatible", "other"),
    "a new backlight": ("sys/firmware/devicetree/base/gate/pwms", "any"),
    "a kernel with no GPIO in sysfs": ("sys/class/gpio/export", None),
    "an older initramfs": ("run/ledbld-first-light/initramfs", "format=1"),
}


@pytest.mark.parametrize(("path", "text"), CHANGES.values(), ids=CHANGES)
def test_each_change_makes_the_files_stale(new_board, path, text):
    board = new_board(NODE)
    board.install(bd81a76())
    changed = board.root / path
    if text:
        fill(changed.parent, **{changed.name: text})
    else:
        changed.unlink()
    assert board.run("is-stale").returncode == 0


@pytest.mark.parametrize(
    ("table", "directory", "blanked", "unblanked"),
    [
        (
            {"backlight": {"name": "lcd"}},
            "bus/platform/drivers/ledbld-backlight/node/backlight/lcd",
            {"bl_power": 4},
            {"bl_power": 0},
        ),
        (
            {"display": {"connector": "DSI-1"}},
            "class/drm/card1-DSI-1",
            {"dpms": "On", "enabled": "disabled"},
            {"enabled": "enabled"},
        ),
    ],
)
def test_the_backlight_waits_for_the_display(board, table, directory, blanked, unblanked):
    board.install(bd81a76(**table))
    # This ends the wait at its first sleep.
    add_to_steps(board, "sleep() { terminating=yes; }")
    fill(board.sys / directory, **blanked)
    board.run("wait")
    assert board.pin_writes() == []
    fill(board.sys / directory, **unblanked)
    assert board.run("wait").stdout == TURNED_ON


@pytest.mark.parametrize(
    ("event", "sleeps"),
    [
        ("echo >/run/ledbld-first-light/waiting", 1),
        ("rm /run/udev/queue", 1),
        ("true", 30),
    ],
    ids=["the backlight comes on", "udev becomes idle", "neither happens"],
)
def test_the_daemons_start_is_delayed_for_at_most_a_minute(board, event, sleeps):
    fill(board.root / "run/ledbld-first-light", waiting=os.getpid())
    fill(board.root / "run/udev", queue="")
    fill(board.root / "proc", uptime="100.00 0.00")
    advance_the_clock = "echo $((uptime_s + ${1%.*})).00 0.00 >/proc/uptime"
    board.prelude = f"sleep() {{ {event}; {advance_the_clock}; }}"
    assert board.run("before-start").returncode == 0
    assert board.trace == [2.0] * sleeps


@pytest.mark.parametrize("table", [bd81a76(), kernel()], ids=["turned on already", "no steps file"])
def test_the_daemons_start_is_not_delayed_if_no_panel_is_waiting(board, table):
    board.install(table)
    fill(board.root / "run/udev", queue="")
    board.run("wait")
    assert board.run("before-start").returncode == 0
    assert board.trace == []


def test_an_inverted_pwm_that_is_already_on_is_left_unchanged(board):
    board.install(bd81a76(pwm={"inverted": True}))
    fill(board.pwms["pwm"], period=1_000_000, duty_cycle=1_000_000, enable=1, polarity="inversed")
    fill(board.line("EN"), value=1)
    board.run("wait")
    assert board.pin_writes() == []


def test_a_chip_whose_first_pulses_all_come_late_is_left_in_reset(board):
    board.install(bd658x("BD6581GU", "pwmpow", "tied-high"))
    add_to_steps(board, "read_clock() { now_ns=$((${now_ns:-0} + 50000000)); }")
    assert "came late" in board.run("wait").stderr
    assert value_of(board.line("RSTB") / "direction") == "low"


@pytest.mark.parametrize(
    ("on_stop", "before", "after"), [("keep", 1, 1), ("keep", 0, 153), ("off", 1, 153)]
)
def test_package_removal_keeps_a_user_brightness_or_turns_the_backlight_on(
    board, on_stop, before, after
):
    board.install(kernel(on_stop=on_stop))
    device = board.add_backlight("lcd", max_brightness=255, brightness=before)
    board.run("at-removal")
    assert value_of(device / "brightness") == str(after)


@pytest.mark.parametrize(
    ("thermal", "directory", "files", "attribute"),
    [
        ({"zone": "soc temp"}, "thermal/thermal_zone3", {"type": "soc temp"}, "temp"),
        ({"zone": "thermal_zone3"}, "thermal/thermal_zone3", {"type": "soc"}, "temp"),
        ({"hwmon": "lm75", "channel": 2}, "hwmon/hwmon1", {"name": "lm75"}, "temp2_input"),
    ],
)
@pytest.mark.parametrize(
    ("reading", "turns_on"),
    [(100_500, False), (100_499, True), (-5000, True), (255_000, True), ("", True)],
)
def test_the_script_does_not_turn_on_a_panel_at_its_cut_off_temperature(
    board, thermal, directory, files, attribute, reading, turns_on
):
    fill(board.sys / "class/thermal/thermal_zone0", type="other", temp=120_000)
    fill(board.sys / "class" / directory, **files, **{attribute: reading})
    board.install(bd81a76(thermal=thermal | {"off_c": 100.5}))
    result = board.run("wait")
    assert (result.stdout == TURNED_ON, bool(board.pin_writes())) == (turns_on, turns_on)
    assert ("thermal.off_c" in result.stderr) != turns_on


def test_no_rescue_defeats_the_thermal_cut_off_until_the_package_is_removed(board):
    fill(board.sys / "class/thermal/thermal_zone0", type="soc", temp=120_000)
    board.install(kernel(thermal={"zone": "soc", "off_c": 100}))
    device = board.add_backlight("lcd", max_brightness=255)
    for status in ("0", "1"):
        fill(board.root / "run/ledbld", **{"has-pins": ""})
        board.run("after-stop", EXIT_CODE="exited", EXIT_STATUS=status)
        assert value_of(device / "brightness") == "0"
    assert board.run("at-removal").stdout == TURNED_ON
