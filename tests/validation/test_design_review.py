"""The design review of `ledbld check`: the datasheets' worked examples, and each warning."""

import json
import re

import pytest

from ledbld.backend.sim.model import HIGH, LOW
from ledbld.config.errors import ConfigError
from ledbld.validation.bd81a76_converter import dissipation_w
from ledbld.validation.figures import review
from tests.support.boards import (
    BOARDS,
    VOUT,
    apart,
    bd81a76,
    bd658x,
    config_of,
    merged,
    stretching,
    write_config,
)
from tests.support.process import PROJECT, command
from tests.support.rig import Rig


def boost(**board):
    return bd658x("BD6583MUV-A", "pwmdrv", board=board)


def automotive(**board):
    return bd81a76(board=merged({}, board))


COIL = {"vout_v": 39, "riseth_kohm": 24, "strings": 4, "inductor_uh": 4.7, "efficiency_percent": 85}
LEDS = {"vf_v": 3.2, "vf_tolerance_v": 0.3, "rovp1_kohm": 20}
CONVERTER = {"riset_kohm": 100, "rrt_kohm": 27, "strings": 4, "inductor_uh": 22, "vin_v": 12}
EXAMPLE = {"riseth_kohm": 27, "leds_in_series": 10, "vf_v": 3.2, "vf_tolerance_v": 0.2}
EXAMPLE |= {"vin_v": 12, "inductor_uh": 4.7, "rsense_mohm": 56}
OVER_VOLTAGE = {"leds_in_series": 5, "vf_v": 3.2, "cout_uf": 100}
OVER_VOLTAGE |= {"rovp1_kohm": 20, "rovp2_kohm": 360}
CAR = CONVERTER | {"leds_in_series": 5, "vf_v": 3.2, "vf_tolerance_v": 0.2, "rcs_mohm": 130}
UNMEASURED = merged(BOARDS["BD6583MUV-A-hybrid"], {"analog": {"iset_v": None}})


def windowed(min_v, max_v, **board):
    window = VOUT | {"min_v": min_v, "max_v": max_v}
    return merged(boost(vf_v=3.2, **board), {"vout": window, "pins": {"fault": None}})


@pytest.mark.parametrize(
    ("table", "figure", "value", "within"),
    [
        (boost(vin_v=6, **COIL), "typical_coil_peak_a", 1.15, 0.005),
        (boost(vin_v=12, **COIL), "typical_coil_peak_a", 1.04, 0.005),
        (boost(vin_v=12, rsense_mohm=70, **COIL), "current_limit_a", 1, 0),
        (boost(vin_v=12, rsense_mohm=70, **COIL), "current_limit_max_a", 1.86, 0.005),
        (boost(rstb_supply_v=2.9, strings=6), "rstb_series_max_kohm", 6.45, 0.005),
        (boost(rstb_supply_v=2.9, strings=3), "rstb_series_max_kohm", 1.86, 0.005),
        (boost(riseth_kohm=24), "led_current_ma", 20, 0),
        (boost(riseth_kohm=27), "led_current_ma", 17.8, 0.05),
        (boost(riseth_kohm=30), "led_current_ma", 16, 0),
        (boost(riseth_kohm=33), "led_current_ma", 14.5, 0.05),
        (boost(risetl_kohm=6), "starting_current_ua", 100, 0),
        (automotive(leds_in_series=8, **LEDS), "rovp2_min_kohm", 286.3, 0.05),
        (automotive(leds_in_series=3, **LEDS), "rovp2_min_kohm", 102.1, 0.05),
        (automotive(rovp1_kohm=22, rovp2_kohm=330), "overvoltage_v", 32, 0),
        (automotive(riset_kohm=100), "led_current_ma", 50, 0),
        (automotive(rrt_kohm=27), "oscillator_khz", 300, 0),
        (automotive(rrt_kohm=3.9), "oscillator_khz", 1890, 0.5),
        (automotive(rrt_kohm=27), "latch_delay_ms", 109, 0.5),
        (automotive(css_uf=0.1), "soft_start_ms", 66, 0),
        (automotive(cout_uf=40, vout_v=20), "discharge_ms", 7.89, 0.005),
        (automotive(rrt_kohm=27, csscg_nf=10), "spread_spectrum_khz", 2.78, 0.005),
        (boost(**EXAMPLE), "peak_coil_current_a", 1.26, 0.005),
        (automotive(**OVER_VOLTAGE), "reset_low_ms", 37.5, 0),
        (boost(riseth_kohm=24, strings=2, channels_per_string=3), "led_current_ma", 60, 0),
        (boost(riseth_kohm=24, vin_v=12, layers=4), "dissipation_limit_w", 1.51, 0),
        # At 228 kHz: 5% slow, and spread down by a fifth.
        (automotive(vout_v=12, csscg_nf=10, **CONVERTER), "peak_coil_current_a", 1.12, 0.005),
        # By hand: 210 mA at 80% efficiency, through 22 µH at 300 kHz.
        (automotive(topology="boost", vout_v=24, **CONVERTER), "typical_coil_peak_a", 0.98, 0.005),
        (automotive(topology="buck", vout_v=6, **CONVERTER), "typical_coil_peak_a", 0.49, 0.005),
        (automotive(vout_v=12, **CONVERTER), "typical_coil_peak_a", 0.98, 0.005),
        # 20 × 200 mA / (285 kHz × 40 µF × 80%).
        (automotive(**CAR), "output_ripple_v", 0.439, 0.001),
        (automotive(rcs_mohm=75), "switch_rating_a", 2.93, 0.005),
        (automotive(rcs_mohm=75), "sense_resistor_rating_w", 0.645, 0.001),
        (automotive(rovp1_kohm=20, rovp2_kohm=360), "output_parts_rating_v", 39.9, 0),
        (boost(inductor_uh=6.8), "cout_min_uf", 4.4, 0),
    ],
)
def test_figure(table, figure, value, within):
    found = review(config_of(main=table), "main").figures[figure]
    assert found == pytest.approx(value, abs=within + 1e-9)


def test_the_datasheets_power_example():
    """The example's 150 mA exceeds the chip's limit, so it cannot be given as a configuration."""
    loss_w = dissipation_w(
        supply_v=12,
        vreg_v=5,
        gates_pf=4000,
        switching_khz=2200,
        led_pin_v=0.9,
        channels=6,
        ganged=1,
        spread_v=0.2,
        channel_ma=150,
    )
    assert loss_w == pytest.approx(1.30, abs=0.005)
    table = automotive(**CONVERTER)
    figures = review(config_of(main=table), "main").figures
    rise_per_w = figures["temperature_rise_c"] / figures["dissipation_w"]
    assert 1.30 * rise_per_w == pytest.approx(31.8, abs=0.05)


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (bd658x("BD6581GU", "pwmdrv", pwm={"frequency_hz": 1250}), "range of only 16:1"),
        (boost(leds_in_series=14, vf_v=3.2), r"over-voltage protection \(no-output\)"),
        (boost(vin_v=6, rsense_mohm=100, **COIL), r"over-current \(no-output\).* below 54"),
        (boost(leds_in_series=12, vf_tolerance_v=0.4), "takes the lowest for shorted"),
        (boost(rstb_supply_v=2.9, rstb_series_kohm=10), "stays in reset"),
        (
            boost(vin_v=30, riseth_kohm=20, leds_in_series=11, vf_tolerance_v=0.3),
            "thermal shutdown",
        ),
        (bd658x("BD6581GU", "pwmpow", "tied-high", pins={"fault": None}), "dark unnoticed"),
        (automotive(leds_in_series=8, vf_tolerance_v=0.3), r"a false LED short \(fail2\)"),
        (automotive(vout_v=29, rovp1_kohm=20, rovp2_kohm=270), "a false open string"),
        (automotive(rovp1_kohm=10, rovp2_kohm=270), "past the 40 V"),
        (automotive(vout_v=8, rovp1_kohm=20, rovp2_kohm=300), "a false short circuit"),
        (automotive(topology="buck", vout_v=20, vin_v=12), "cannot give 20.0 V from 12 V"),
        (automotive(vout_v=24, rcs_mohm=150, **CONVERTER), r"over-current \(fail1\)"),
        (automotive(vout_v=24, rcs_mohm=30, **CONVERTER), "current loop can be unstable"),
        (automotive(riset_kohm=45), "pulse is specified up to 100 mA"),
        (automotive(css_uf=1), "reverse current"),
        (automotive(rrt_kohm=41, csscg_nf=47), "Spread spectrum at 0.39 kHz"),
        (automotive(rovp1_kohm=20, rovp2_kohm=380), "42.0 V, past the 40 V"),
        (automotive(leds_in_series=14, vf_v=3.2), "need 45.9 V"),
        (automotive(riset_kohm=41), "absolute maximum of 120 mA"),
        (automotive(topology="boost"), "Set timing.reset_ms"),
        (
            automotive(vout_v=39, **CONVERTER | {"vin_v": 4.5, "inductor_uh": 100}),
            "coil is too large",
        ),
        (boost(vin_v=28), "VBAT takes at most 22 V"),
        (automotive(ambient_c=125, theta_ja_c_per_w=107, **CONVERTER), "raises no flag"),
        (BOARDS["BD81A76EFV-M"], "leden2 must be high before EN rises.* Strap it to VREG"),
        (UNMEASURED, r"stops at 4.5 mA so that no chip is black.* for 4.4 times"),
        (
            windowed(10, 35, leds_in_series=6, vin_v=12),
            r"a stopped boost \(11.6 V\) and an open string \(about 30.7 V\)",
        ),
        (windowed(33, 38, leds_in_series=10, vf_tolerance_v=0.3), "gives 29.4 to 35.6 V, outside"),
        (boost(io_v=1.8), "RSTB must be 2.25 to 5 V.* a dark panel"),
        (boost(io_v=1.2, rstb_supply_v=3), "FAILSEL must be 1.4 to 5 V"),
        (boost(io_v=3.3, vbat_v=3), "RSTB must be 2.25 to 3 V.* damage"),
        (boost(vin_v=3, rstb_supply_v=5), "RSTB gets 5 V, above VBAT's 3 V"),
        (automotive(io_v=1.8), "EN, PWM and SYNC must be 2.1 to 4.5 V"),
        (boost(**EXAMPLE), "peaks at 1.26 A, and the limit can be 1.25 A"),
        (boost(inductor_uh=2.2), "3.3 µH or less is forbidden"),
        (boost(vin_v=2.7, vout_v=39), "a duty of 93.1%"),
        (automotive(**OVER_VOLTAGE | {"leds_in_series": 4}), "puts 6.2 V on the LED pins"),
        (automotive(topology="boost"), "Put a fuse"),
        (automotive(topology="boost", fuse_a=2, rcs_mohm=75), "blow before .* 2.93 A"),
        (automotive(strings=5), "5 channels need leden1 high"),
        (automotive(**CAR | {"rcs_mohm": 500, "rrt_kohm": None}), r"over-current \(fail1\)"),
        (boost(io_v=3.3, rstb_series_kohm=10, strings=3), "rstb_series_kohm below 2.79"),
        (automotive(**CAR, vin_min_v=6), r"At 6 V .* over-current \(fail1\)"),
        (automotive(**CAR, vin_min_v=4), "VCC needs 4.5 V"),
        (automotive(**CAR | {"vin_v": 20}, vin_min_v=9, topology="boost"), "15.9 V from 20 V"),
        (automotive(**CAR | {"vin_v": 24}, vin_min_v=9, topology="buck"), "18.1 V from 9 V"),
        (boost(**EXAMPLE | {"rsense_mohm": 47}, vin_min_v=4), r"At 4 V .* over-current"),
        (boost(io_v=3.3, vin_v=4.2, vin_min_v=3), "RSTB must be 2.25 to 3 V"),
        (automotive(io_v=5), "must be 2.1 to 4.5 V"),
        (bd81a76(pins={"supply": "VCC"}), "FAIL pins .* while pins.supply is off"),
        (automotive(vout_v=15.7, rovp1_kohm=20, rovp2_kohm=360), "puts 4.4 V on the LED pins"),
        (boost(inductor_uh=47), "covers none above 10 µH"),
        (boost(inductor_uh=10, cout_uf=4.4), "needs an output capacitor of 6.6 µF"),
        (automotive(**CAR, cout_uf=10), "can ripple by 1.8 V"),
        (
            bd81a76(board=CAR | {"topology": "boost"}, vout=VOUT | {"min_v": 10}),
            r"a stopped boost \(11.6 V\)",
        ),
    ],
)
def test_warning(table, warning):
    assert re.search(warning, "\n".join(review(config_of(main=table), "main").warnings))


def test_dissipation_uses_the_max_supply_and_inductor_current_the_min():
    def figures(**supply):
        return review(config_of(main=automotive(**CAR | supply)), "main").figures

    both, low, high = figures(vin_v=16, vin_min_v=6), figures(vin_v=6), figures(vin_v=16)
    assert both["peak_coil_current_a"] == low["peak_coil_current_a"] > high["peak_coil_current_a"]
    assert both["dissipation_w"] == high["dissipation_w"] > low["dissipation_w"]


@pytest.mark.parametrize(("chip", "accuracy"), [("BD6581GU", 0.03), ("BD6583MUV-A", 0.05)])
def test_the_worst_dissipation_has_each_chips_own_current_accuracy(chip, accuracy):
    board = {"riseth_kohm": 24, "strings": 6, "vin_v": 12, "layers": 4, "ambient_c": 25}
    board |= {"leds_in_series": 10, "vf_v": 3.2, "vf_tolerance_v": 0}
    figures = review(config_of(main=bd658x(chip, "pwmdrv", board=board)), "main").figures
    # 5.1 mA from the supply, and six sinks of 20 mA at 0.6 V.
    expected_mw = 5.1 * 12 + 6 * 0.6 * 20 * (1 + accuracy)
    assert figures["worst_dissipation_w"] == pytest.approx(expected_mw / 1000)


def test_fail_pins_that_are_pulled_up_to_the_switched_supply_are_safe():
    table = bd81a76(pins={"supply": "VCC"}, board={"fail_pull_up": "switched"})
    assert review(config_of(main=table), "main").warnings == []


COMPLETE_BOARDS = {
    "BD658x": (boost, EXAMPLE | {"strings": 6, "io_v": 3.3, "cout_uf": 2.2, "rstb_series_kohm": 0}),
    "BD81A76": (automotive, CAR | {"io_v": 3.3, "rovp1_kohm": 30, "rovp2_kohm": 360}),
}


@pytest.mark.parametrize("chip", COMPLETE_BOARDS)
def test_every_missing_key_is_listed_as_needed_or_assumed(chip):
    table, board = COMPLETE_BOARDS[chip]
    assert review(config_of(main=table(**board)), "main").not_checked == {}
    for key in board:
        found = review(config_of(main=table(**merged(board, {key: None}))), "main")
        needed = any(f"board.{key}" in keys for keys in found.not_checked.values())
        assert needed or key in found.assumed, key


def test_check_lists_what_it_has_not_checked(tmp_path):
    table = boost(**merged(EXAMPLE, {"rsense_mohm": 1000, "vf_v": None}))
    words = "ledbld", "check", "--config", write_config(tmp_path / "board.toml", main=table)
    assert "not checked: current-limit needs board.vf_v\n" in command(*words).stdout
    panel = json.loads(command(*words, "--json").stdout)["panels"]["main"]
    assert {"check": "current-limit", "needs": ["board.vf_v"]} in panel["not_checked"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            bd81a76(pwm={"chip": "THE-PWM-CHIP"}),
            "pwm.chip: found 'THE-PWM-CHIP', which is a placeholder",
        ),
        (bd81a76(pins={"en": "THE-LINE-ON-EN"}), "pins.en: found 'THE-LINE-ON-EN'"),
        (automotive(vin_min_v=6), "board.vin_v: missing"),
        (automotive(vin_min_v=14, vin_v=12), "board.vin_min_v: is above vin_v"),
    ],
)
def test_placeholders_and_inconsistent_supplies_are_rejected(table, message):
    with pytest.raises(ConfigError, match=message):
        config_of(main=table)


@pytest.mark.parametrize("series_kohm", [24, 12])
@pytest.mark.parametrize("iset_v", [0.5, 0.57, 0.7])
@pytest.mark.parametrize("measured", [False, True])
def test_no_level_is_off_or_over_25_ma_at_any_iset_voltage(series_kohm, iset_v, measured):
    analog = {"series_kohm": series_kohm, "iset_v": iset_v if measured else None}
    rig, currents_ma = Rig(merged(UNMEASURED, {"analog": analog}), start=False), []
    rig.chip.iset_v = iset_v
    rig.start()
    for level in (*range(1, 1000, 7), 1000):
        rig.panel.set_level(level, 0)
        currents_ma.append(rig.current_ma / 6)
    assert (currents_ma == sorted(currents_ma), rig.chip.violations) == (True, {})
    assert currents_ma[0] > 0.0019
    assert not measured or currents_ma[0] < 0.0022


@pytest.mark.parametrize(("kind", "output_v"), [("thermal", 11.6), ("led-open", 30.7)])
def test_a_wide_vout_window_hides_faults_in_the_simulator(kind, output_v):
    rig = Rig(windowed(10, 35, leds_in_series=6, vin_v=12))
    rig.chip.inject(kind, 0)
    rig.advance(5000)
    assert (rig.chip.output_v, rig.panel.faults.count) == (pytest.approx(output_v), 0)


def test_a_reset_after_over_voltage_waits_for_the_longer_discharge():
    rig = Rig(automotive(**OVER_VOLTAGE))
    rig.chip.inject("over-voltage", 5)
    rig.advance(1000)
    assert rig.edges("en", True)[0] - rig.edges("en", False)[0] == pytest.approx(37.5)
    rig.daemon.close()
    rig.chip.inject("over-voltage", 5)
    rig.chip.drive("en", LOW)
    rig.advance(37)
    rig.chip.drive("en", HIGH)
    assert list(rig.chip.violations) == ["discharge-time"]


def test_a_variable_period_on_a_shared_pwm_chip_gives_a_warning():
    rear = merged(apart(bd81a76(), "rear"), {"pwm": {"chip": "pwm", "channel": 1}})
    assert review(config_of(main=bd81a76(), rear=rear), "main").warnings == []
    (warning,) = review(config_of(main=bd81a76(pwm=stretching()), rear=rear), "main").warnings
    assert "share one period" in warning


@pytest.mark.parametrize("name", ["meson", "omap-dmtimer", "qcom-lpg", "tegra"])
def test_a_controller_that_does_not_latch_writes_gives_a_warning(name):
    warnings = review(config_of(main=bd81a76(pwm={"controller": name})), "main").warnings
    assert any(warning.startswith(f"Each write to the {name} ") for warning in warnings)


def test_frequency_advice_takes_floor_percent_into_account():
    def warnings(**pwm):
        table = bd658x("BD6581GU", "pwmdrv", pwm=pwm, brightness={"floor_percent": 10})
        return review(config_of(main=table), "main").warnings

    assert "1250 costs no range" in warnings(**stretching(controller="sun4i"))[0]
    assert warnings(frequency_hz=1250, controller="sun4i") == []


def test_idle_on_all_devices_beside_a_panel_without_idle_gives_a_warning():
    config = config_of(main=bd81a76(idle={"off_s": 9}), side=apart(bd81a76(), "side"))
    assert "Name its touchscreen in idle.devices" in review(config, "main").warnings[0]


def test_check_prints_json_and_draws_a_plot(tmp_path):
    example, plot = PROJECT / "etc/bd81a76efv-m.toml", tmp_path / "plot.png"
    result = command("ledbld", "check", "--config", example, "--json", "--plot", plot)
    panel = json.loads(result.stdout)["panels"]["main"]
    expected = {
        "warnings": [],
        "not_checked": [],
        "dimming_range": 10_000,
        "led_current_ma": 50,
        "soft_start_ms": 66,
    }
    assert panel.items() >= expected.items()
    assert plot.read_bytes().startswith(b"\x89PNG")

    result = command("ledbld", "check", "--config", example, "--plot", tmp_path / "no/plot.png")
    assert result.returncode == 1
    assert "give --plot another path" in result.stderr


@pytest.mark.parametrize("words", [["check"], ["run"], ["run", "--simulate"]])
def test_a_bad_configuration_exits_78(words, tmp_path):
    path = write_config(tmp_path / "bad.toml", main=bd81a76(pins={"en": "tied-high"}))
    result = command("ledbld", *words, "--config", path)
    assert result.returncode == 78
    assert result.stderr.startswith(f"{path}: panel.main.pins.en: cannot be tied off")
    assert command("ledbld", *words, "--config", tmp_path / "none.toml").returncode == 78
