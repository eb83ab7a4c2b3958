"""`ledbld probe --device-tree`: the import of pwm-backlight nodes, and the overlay.

tests/kernel/display compares the result with the kernel's real pwm_bl driver.
"""

import os
import subprocess
import tomllib
from itertools import count
from types import SimpleNamespace

import pytest

from ledbld.cli.probe import probe
from ledbld.config.errors import ConfigError
from tests.support.boards import config_of
from tests.support.device_tree import compiled, unpacked
from tests.support.process import BIN, command
from tests.support.rig import Rig

BOARD = """/dts-v1/;
/ {
    #address-cells = <2>; #size-cells = <2>;
    pwm_pins: pins-a {}; light_pins: pins-b {};
    supply: regulator { compatible = "regulator-fixed"; };
    pwm: pwm@ff420000 { reg = <0 0xff420000 0 16>; #pwm-cells = <3>;
        pinctrl-names = "sleep", "default"; pinctrl-0 = <>; pinctrl-1 = <&pwm_pins>; };
    soc {
        #address-cells = <1>; #size-cells = <1>; ranges = <0 0 0 0x80000000>;
        gpio: gpio@7e0000 { reg = <0x7e0000 16>; #gpio-cells = <2>; };
        banks: pinctrl@1c20800 { compatible = "allwinner,sun50i-a64-pinctrl"; #gpio-cells = <3>; };
        gaps: gpio@2200000 { compatible = "nvidia,tegra186-gpio"; #gpio-cells = <2>; };
        module@48300000 {
            #address-cells = <1>; #size-cells = <1>; ranges = <0 0x48300000 0x1000>;
            nested: pwm@100 { reg = <0x100 0x80>; #pwm-cells = <3>; };
            single: pwm@200 { reg = <0x200 0x80>; #pwm-cells = <1>; };
        };
        spi@a80000 {
            reg = <0xa80000 16>; #address-cells = <1>; #size-cells = <0>;
            ec@0 { reg = <0>; ec: pwm { compatible = "google,cros-ec-pwm"; #pwm-cells = <1>; }; };
            pmic@1 { reg = <1>;
                pmic: gpio@c000 { compatible = "qcom,spmi-gpio"; #gpio-cells = <2>; }; };
            a { twin: gpio@70 { #gpio-cells = <2>; }; };
            b { gpio@70 { #gpio-cells = <2>; }; };
        };
    };
    panel { backlight = <&light>; };
    spare { compatible = "pwm-backlight"; status = "disabled"; };
    light: backlight { compatible = "pwm-backlight"; NODE };
    MORE
};"""
PWM = "pwms = <&pwm 0 5000000 0>;"


def table(levels, default, steps=None):
    """Returns the properties of a brightness table. `steps` is num-interpolated-steps."""
    interpolation = f"num-interpolated-steps = <{steps}>;" if steps else ""
    return (
        f"brightness-levels = <{levels}>; default-brightness-level = <{default}>; {interpolation}"
    )


@pytest.fixture
def tree(tmp_path):
    """Returns a function that builds BOARD, given the backlight's properties and extra nodes."""
    numbers = count()

    def tree_(node, more="", labels=True):
        source = BOARD.replace("NODE", node).replace("MORE", more)
        blob = compiled(source, tmp_path / "board.dtb", labels)
        return unpacked(blob, tmp_path / f"tree-{next(numbers)}")

    return tree_


@pytest.fixture
def imported(tree, capsys):
    """Returns a function that probes a device tree, and returns the panels and unwrapped text."""

    def imported_(node, more=""):
        probe(tree(node, more), None, False)
        text = capsys.readouterr().out
        return tomllib.loads(text).get("panel", {}), " ".join(text.replace("\n#", "").split())

    return imported_


@pytest.mark.parametrize(
    ("node", "max_level", "default", "percents"),
    [
        (PWM + table("0 4 8 16 32 64 128 255", 6), 7, 6, {1: 1.57, 3: 6.27, 6: 50.2, 7: 100}),
        ("pwms = <&pwm 0 125000 0>;", 4095, 2048, {1: 0, 328: 0.89, 2048: 18.4, 4095: 100}),
        ("pwms = <&pwm 0 25000 0>;", 1666, 833, {833: 18.4}),
        (
            "pwms = <&pwm 0 50000 1>;" + table("5000 9000 13300 30000 50000", 100, 50),
            200,
            100,
            {1: 10.16, 25: 14, 100: 26.6, 175: 80, 200: 100},
        ),
        (PWM + table("8 255", 128, 247), 247, 128, {1: 3.53, 128: 53.3, 247: 100}),
        (PWM + table("256 128 64 16 8 4 0", 6), 6, 6, {1: 50, 2: 75, 5: 98.4, 6: 100}),
        (PWM + table("255 200 100 51", 9), 3, 3, {1: 21.6, 2: 60.8, 3: 80}),
        (PWM + table("0 0 0 5 5 10", 0), 5, 1, {1: 0, 2: 0, 3: 50, 4: 50, 5: 100}),
        (PWM + table("0 10", 55, 100), 100, 55, {9: 0, 10: 10, 19: 10, 55: 50, 99: 90}),
        (PWM + table("0 255", 1), 2, 2, {1: 100, 2: 100}),
    ],
    ids=range(10),
)
def test_each_level_matches_the_kernel_driver(imported, node, max_level, default, percents):
    rig = Rig(imported(node)[0]["main"])
    assert (rig.panel.max_level, rig.panel.actual_level) == (max_level, default)
    for level, percent in percents.items():
        rig.panel.set_level(level, 0)
        assert rig.current_ma == pytest.approx(percent, abs=0.2), level


@pytest.mark.parametrize(
    ("node", "pwm"),
    [
        (
            "pwms = <&pwm 2 3000 0>;",
            {"chip": "ff420000.pwm", "channel": 2, "frequency_hz": 333333.333},
        ),
        ("pwms = <&nested 0 50000 1>;", {"chip": "48300100.pwm", "inverted": True}),
        ("pwms = <&ec 1>;", {"chip": "/soc/spi@a80000/ec@0/pwm", "frequency_hz": 15_259.022}),
        ("pwms = <&single 40000>;", {"channel": 0, "frequency_hz": 25_000}),
        (PWM + table("255 9 0", 1), {"inverted": True}),
        ("pwms = <&pwm 0 50000 1>;" + table("255 9 0", 1), {"inverted": None}),
    ],
    ids=range(6),
)
def test_the_pwm_is_imported(imported, node, pwm):
    found = imported(node)[0]["main"]["pwm"]
    assert {key: found.get(key) for key in pwm} == pwm


@pytest.mark.parametrize(
    ("line", "en"),
    [
        ("&gpio 2 0", {"chip": "gpio@7e0000", "line": 2}),
        ("&banks 7 10 0", {"chip": "pinctrl@1c20800", "line": 234}),
        ("&pmic 4 0", {"chip": "gpio@c000", "line": 3}),
        ("&twin 7 1", {"chip": "/soc/spi@a80000/a/gpio@70", "line": 7, "active_low": True}),
    ],
)
def test_the_enable_line_is_imported(imported, line, en):
    assert imported(f"{PWM} enable-gpios = <{line}>;")[0]["main"]["pins"] == {"en": en}


def test_an_open_drain_line_is_not_made_push_pull(imported):
    panels, text = imported(f"{PWM} enable-gpios = <&gpio 2 6>;")
    assert (panels["main"]["pins"], "open drain" in text) == ({}, True)


@pytest.mark.parametrize(
    ("delays", "on_ms", "off_ms"),
    [
        ("post-pwm-on-delay-ms = <200>; pwm-off-delay-ms = <70>;", 200, 70),
        ("post-pwm-on-delay-ms = <200>;", 200, 0),
        ("pwm-off-delay-ms = <70>;", 0, 70),
    ],
)
def test_the_two_delays_give_the_kernels_order(imported, delays, on_ms, off_ms):
    rig = Rig(imported(f"{PWM} enable-gpios = <&gpio 2 0>; {delays}")[0]["main"])
    for power in (False, True):
        rig.panel.set_power(power)
        rig.advance(1000)
    (en_fell,), (en_rose,) = rig.edges("en", False), rig.edges("en", True)
    pwm_rose = min(at for at in rig.edges("pwm", True) if at > en_fell)
    assert rig.edges("pwm", False)[0] - en_fell == pytest.approx(off_ms, abs=1)
    assert en_rose - pwm_rose == pytest.approx(on_ms, abs=1)


FIXED = 'compatible = "regulator-fixed";'
SUPPLIED = "pwms = <&pwm 0 50000 1>; power-supply = <&switched>;"


@pytest.mark.parametrize(
    ("regulator", "pin", "timing"),
    [
        ("gpio = <&gpio 5 0>; enable-active-high;", {}, None),
        ("gpios = <&gpio 5 0>;", {"active_low": True}, None),
        (
            "gpio = <&gpio 5 0>; enable-active-high; startup-delay-us = <25000>;",
            {},
            {"supply_on_ms": 25},
        ),
    ],
)
def test_without_the_module_a_supply_with_its_own_line_becomes_a_pin(
    imported, regulator, pin, timing
):
    panel = imported(SUPPLIED, f"switched: switched {{ {FIXED} {regulator} }};")[0]["main"]
    assert panel["pins"] == {"supply": {"chip": "gpio@7e0000", "line": 5, **pin}}
    assert panel.get("timing") == timing


def test_the_overlay_frees_that_line_and_keeps_its_pinctrl_and_its_input(tree, tmp_path):
    regulator = f"""switched: switched {{ {FIXED} gpio = <&gpio 5 0>; vin-supply = <&supply>;
        pinctrl-names = "default"; pinctrl-0 = <&light_pins>; }};"""
    probe(tree(SUPPLIED, regulator), tmp_path / "overlay.dts", False)
    text = " ".join((tmp_path / "overlay.dts").read_text().split())
    assert '&{/switched} { status = "disabled"; };' in text
    assert "&{/regulator} { regulator-always-on;" in text
    assert "pinctrl-1 = <&pwm_pins &light_pins>;" in text


@pytest.mark.parametrize(
    ("regulator", "more", "cause"),
    [
        (f"{FIXED} gpio = <&gpio 5 0>;", "lcd { vdd-supply = <&switched>; };", "/lcd uses it too"),
        (
            f"{FIXED} gpio = <&gpio 5 0>;",
            f"b {{ {FIXED} gpio = <&gpio 5 1>; }};",
            "switches /b too",
        ),
        (f"{FIXED} gpio = <&gpio 5 6>;", "", "open drain"),
        (f"{FIXED} vin-supply = <&ldo>;", "ldo: ldo {};", "no GPIO line of its own"),
        ("", "", "no GPIO line of its own"),
    ],
)
@pytest.mark.parametrize(
    ("enable", "effect"),
    [("", "is at full brightness"), ("enable-gpios = <&gpio 2 0>;", "stays powered")],
)
def test_probe_warns_of_a_supply_that_must_stay_on(
    tree, tmp_path, capsys, regulator, more, cause, enable, effect
):
    root = tree(SUPPLIED + enable, f"switched: switched {{ {regulator} }}; {more}")
    probe(root, tmp_path / "overlay.dts", False)
    output = capsys.readouterr()
    assert "supply" not in tomllib.loads(output.out)["panel"]["main"]["pins"]
    assert all(text in output.err for text in (cause, effect, "--with-module"))
    assert "&{/switched} {\n    regulator-always-on;" in (tmp_path / "overlay.dts").read_text()
    probe(root, None, True)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("regulator", [FIXED, f"{FIXED} gpio = <&gpio 5 0>; regulator-always-on;"])
def test_a_supply_that_pwm_backlight_cannot_switch_gets_no_pin_and_no_warning(
    tree, capsys, regulator
):
    probe(tree(SUPPLIED, f"switched: switched {{ {regulator} }};"), None, False)
    output = capsys.readouterr()
    assert (tomllib.loads(output.out)["panel"]["main"]["pins"], output.err) == ({}, "")


def test_values_missing_from_the_device_tree_are_marked_and_not_guessed(imported):
    panels, text = imported("pwms = <&pwm 1 0 0>; enable-gpios = <&gaps 9 0>;")
    assert panels["main"]["pwm"] == {"chip": "ff420000.pwm", "channel": 1}
    assert (panels["main"]["pins"], "timing" in panels["main"]) == ({}, False)
    for mark in ("frequency_hz = NOT IN", "en = NOT IN"):
        assert mark in text
    with pytest.raises(ConfigError, match="frequency_hz: missing"):
        config_of(**panels)


@pytest.mark.parametrize(
    ("node", "cause"),
    [
        ("", "it has no pwms"),
        ("pwms = <0x999 0 1 0>;", "no node has the phandle 0x999"),
        ("pwms = <&pwm 0>;", "does not match the #pwm-cells"),
        (PWM + table("0 9 4 20", 1), "neither rise nor fall"),
        (PWM + table("0 9", 1, 4_000_000_000), "too great"),
    ],
)
def test_a_node_that_cannot_be_imported_does_not_affect_the_others(imported, node, cause):
    others = (
        f'rear-{n} {{ compatible = "pwm-backlight"; pwms = <&pwm {n} 9000 0>; }};' for n in "12"
    )
    panels, text = imported(node, "".join(others))
    assert (list(config_of(**panels).panel), cause in text) == (["main", "rear_2"], True)


@pytest.mark.parametrize("labels", [True, False])
def test_the_overlay_releases_the_node_from_the_kernel_driver(tree, tmp_path, labels):
    def applied(*options):
        result = command("ledbld", "probe", "--device-tree", root, "--overlay", source, *options)
        overlay = compiled(source.read_text(), tmp_path / "overlay.dtb")
        subprocess.run(
            ["fdtoverlay", "-i", tmp_path / "board.dtb", "-o", both, overlay], check=True
        )
        return tomllib.loads(result.stdout)["panel"]["main"]

    def value(node, name):
        return subprocess.check_output(["fdtget", both, node, name], text=True).strip()

    node = 'power-supply = <&supply>; pinctrl-names = "default"; pinctrl-0 = <&light_pins>;'
    root, source, both = tree(PWM + node, labels=labels), tmp_path / "o.dts", tmp_path / "both.dtb"
    assert "backlight" not in applied()
    assert (value("/backlight", "status"), value("/panel", "backlight")) == ("disabled", "0")
    assert value("/regulator", "regulator-always-on") == ""
    pins = [value(f"/pins-{letter}", "phandle") for letter in "ab"]
    assert value("/pwm@ff420000", "pinctrl-1").split() == pins
    assert value("/pwm@ff420000", "pinctrl-names") == "sleep default"

    assert applied("--with-module")["backlight"] == {"name": "backlight"}
    assert value("/backlight", "compatible") == "ledbld,backlight"
    assert value("/panel", "backlight") == value("/backlight", "phandle")


@pytest.mark.parametrize(
    ("place", "cause"), [("none", "cannot read the device tree"), (".", "no enabled pwm-backlight")]
)
def test_a_missing_or_empty_directory_is_rejected(tmp_path, place, cause):
    result = command("ledbld", "probe", "--device-tree", tmp_path / place)
    assert (result.returncode, cause in result.stderr) == (1, True)


def test_a_dtb_a_directory_and_its_parent_give_the_same_output(tree, tmp_path):
    (above := tmp_path / "devicetree").mkdir()
    base = tree(table("0 4 16 255", 2)).rename(above / "base")
    outputs = []
    for path in (base, above, tmp_path / "board.dtb"):
        words = "--device-tree", path, "--overlay", tmp_path / "overlay.dts"
        result = command("ledbld", "probe", *words)
        outputs.append((result.returncode, result.stdout, (tmp_path / "overlay.dts").read_text()))
    assert outputs[0][0] == 0
    assert outputs[0] == outputs[1] == outputs[2]


@pytest.mark.parametrize(("length", "cause"), [(0, "no .dtb file"), (200, "damaged or cut short")])
def test_an_empty_or_truncated_dtb_is_rejected(tree, tmp_path, length, cause):
    tree(table("0 255", 1))
    blob = tmp_path / "board.dtb"
    blob.write_bytes(blob.read_bytes()[:length])
    result = command("ledbld", "probe", "--device-tree", blob)
    assert (result.returncode, cause in result.stderr) == (1, True)


@pytest.mark.parametrize("kind", ["a large file", "many files", "deep directories"])
def test_a_directory_that_is_no_device_tree_gets_a_quick_error(tmp_path, kind):
    (tmp_path / "#address-cells").touch()
    with (tmp_path / "image").open("wb") as file:
        file.truncate(2 << 30 if kind == "a large file" else 1 << 20)
    for number in range(2000 * (kind == "many files")):
        os.link(tmp_path / "image", tmp_path / f"copy-{number}")
    if kind == "deep directories":
        tmp_path.joinpath(*["a"] * 100).mkdir(parents=True)
    capped = "sh", "-c", 'ulimit -v 1048576; exec "$@"', "sh", BIN / "ledbld"
    result = subprocess.run(
        [*capped, "probe", "--device-tree", tmp_path], capture_output=True, text=True, check=False
    )
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "for a device tree; give --device-tree a .dtb file" in result.stderr


def test_an_assigned_clock_rate_is_imported(tree):
    clock = "<&clocks 30>"
    assigned = f"""
        clocks: cprman {{ #clock-cells = <1>; }};
        slow: pwm@20c000 {{ #pwm-cells = <3>; clocks = {clock};
            assigned-clocks = {clock}; assigned-clock-rates = <1000000>; }};
    """
    directory = tree("pwms = <&slow 0 200000 0>;", assigned)
    written = tomllib.loads(command("ledbld", "probe", "--device-tree", directory).stdout)
    assert written["panel"]["main"]["pwm"]["clock_hz"] == 1_000_000


@pytest.mark.parametrize(("release", "warned"), [("5.15.0-vendor", True), ("6.1.0-40", False)])
def test_probe_warns_that_the_module_needs_a_later_kernel(monkeypatch, capsys, release, warned):
    monkeypatch.setattr(os, "uname", lambda: SimpleNamespace(release=release))
    probe(None, None, with_module=True)
    assert ("the module needs Linux 6.1" in capsys.readouterr().err) == warned


def test_the_controller_is_taken_from_the_pwms_node(imported):
    more = '&pwm { compatible = "fsl,imx8mm-pwm", "fsl,imx27-pwm"; }; / {'
    assert imported(PWM, "}; " + more)[0]["main"]["pwm"]["controller"] == "imx27"


@pytest.mark.parametrize(
    ("nodes", "expected"),
    [
        ('light { compatible = "pwm-backlight"; status = "disabled"; };', "Disabled: /light."),
        (
            'light { compatible = "gpio-backlight"; };',
            "/light (gpio-backlight); run `ledbld probe --keep-driver`",
        ),
        (
            'a: a { compatible = "maker,chip"; }; panel { backlight = <&a>; };',
            "/a (maker,chip); run `ledbld probe --keep-driver`",
        ),
    ],
)
def test_without_a_pwm_backlight_node_the_error_lists_other_backlights(tmp_path, nodes, expected):
    blob = compiled(f"/dts-v1/; / {{ {nodes} }};", tmp_path / "board.dtb")
    result = command("ledbld", "probe", "--device-tree", blob)
    assert result.returncode == 1
    assert expected in result.stderr
