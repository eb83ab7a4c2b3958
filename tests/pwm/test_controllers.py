"""Tests the daemon against the simulator's model of each PWM controller.

tests/kernel checks those models against the real kernel drivers.
"""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ledbld.backend.ports import PwmState
from ledbld.backend.sim.model import HIGH
from ledbld.backend.sim.pwm.driver import Registers, RejectedError
from ledbld.backend.sim.pwm.models import MODELS
from ledbld.chips.catalog import chip_for
from ledbld.config.errors import ConfigError
from ledbld.output.modulation import configured_mixer
from ledbld.policy.dimmer import Dimmer
from ledbld.policy.waveform import Waveform
from ledbld.pwm.catalog import CONTROLLERS, PwmDriver, recognise
from ledbld.validation.figures import review
from tests.support.boards import (
    ANALOG,
    BOARDS,
    apart,
    bd81a76,
    config_of,
    merged,
    on_controller,
    write_config,
)
from tests.support.controllers import (
    CLOCKS_HZ,
    FOR_EVERY_CHIP,
    LINUX_VERSIONS,
    NO_OFF_IF_INVERTED,
    WITH_REAL_TIMES,
    WITHOUT_FULL_DUTY,
    model_output,
    share_of_widest,
    widest_range,
)
from tests.support.datasheets import DIMMING_PINS
from tests.support.process import command
from tests.support.rig import Rig
from tests.support.thorough import share_of

GU, POW, _, _, BD81 = DIMMING_PINS.values()
PINS = st.sampled_from(list(DIMMING_PINS.values()))
LEVELS = st.sampled_from([1, 2, 998, 999, 1000]) | st.integers(1, 330) | st.integers(1, 1000)
each_controller = pytest.mark.parametrize("name", FOR_EVERY_CHIP)
LINUX = st.sampled_from(LINUX_VERSIONS)


def clocks(name):
    return st.just(MODELS[name].CLOCK_HZ) | st.integers(*CLOCKS_HZ[name])


def waveforms_for(table):
    """Returns the waveform that the daemon requests for each level, from level 1 up."""
    config = config_of(main=table).panel["main"]
    dimmer = Dimmer(configured_mixer(chip_for(config)), config.brightness)
    return [dimmer.drive(level).waveform for level in range(1, config.brightness.max + 1)]


def assert_legal_and_monotonic(pin, waveforms, make):
    """Returns the actual duty cycles. `make` converts a waveform to the controller's output."""
    cycles = [make(*waveform) for waveform in dict.fromkeys(waveforms)]
    assert {pin.broken_rule(*cycle) for cycle in cycles} == {None}
    duty_cycles = [cycle.active_ns / cycle.period_ns for cycle in cycles]
    assert duty_cycles == sorted(duty_cycles)
    assert duty_cycles[0] > 0
    return duty_cycles


def started(table, clock_hz=None, linux=(6, 12)):
    """Returns a started rig. `clock_hz` is the actual clock rate, not the configured one."""
    rig = Rig(table, start=False)
    rig.pwm.hardware.clock_hz = clock_hz or rig.pwm.hardware.clock_hz
    rig.pwm.hardware.linux = linux
    rig.start()
    return rig


def test_each_controller_has_a_model():
    assert MODELS.keys() == CONTROLLERS.keys() - {"unknown"}


@pytest.mark.parametrize("name", WITH_REAL_TIMES)
@settings(max_examples=share_of(100))
@given(data=st.data(), period_ns=st.integers(40_000, 10_100_000), stated=st.booleans())
def test_predicted_bounds_contain_the_models_output(name, data, period_ns, stated):
    clock_hz = data.draw(clocks(name))
    near_an_end = st.integers(0, 40_000).flatmap(lambda ns: st.sampled_from([ns, period_ns - ns]))
    duty_ns = data.draw(near_an_end | st.integers(0, period_ns))
    bounds = CONTROLLERS[name](clock_hz if stated else None).bounds(Waveform(period_ns, duty_ns))
    try:
        real_ns, high_ns = model_output(name, clock_hz, data.draw(LINUX))(period_ns, duty_ns)
    except RejectedError:
        assert bounds is None
        return
    # If there are no bounds, the daemon never makes this write.
    reals = (real_ns, high_ns, real_ns - high_ns, high_ns / real_ns) if bounds else ()
    for span, real in zip(bounds or (), reals, strict=True):
        assert span.min - 1e-7 <= real <= span.max + 1e-7


@pytest.mark.grid(one_in=7)
@each_controller
@pytest.mark.parametrize("stated", [False, True], ids=["any-clock", "stated-clock"])
@pytest.mark.parametrize("pin", DIMMING_PINS.values(), ids=DIMMING_PINS)
def test_every_level_is_legal_and_little_range_is_lost(name, pin, stated):
    clock_hz = MODELS[name].CLOCK_HZ
    table = on_controller(pin, name, clock_hz if stated else None)
    waveforms = waveforms_for(table)
    # Most kernel versions write the same register values, so check each set only once.
    model, checked = MODELS[name](None, clock_hz), {}
    for linux in (*(each for each in LINUX_VERSIONS if each != (6, 12)), (6, 12)):
        model.linux = linux
        registers = tuple(model.program(*waveform) for waveform in dict.fromkeys(waveforms))
        if registers not in checked:
            checked[registers] = assert_legal_and_monotonic(
                pin, registers, lambda *each: model.cycle(Registers(*each))
            )
    duty_cycles = checked[registers]
    dimming_range, widest = (
        duty_cycles[-1] / duty_cycles[0],
        widest_range(name, clock_hz, pin.pulse_ns),
    )
    assert (duty_cycles[-1] == 1) == (name not in WITHOUT_FULL_DUTY)
    # The Tegra186 retunes its clock unpredictably, even if the clock rate is configured.
    if name != "tegra186":
        assert dimming_range >= share_of_widest(name, pin, stated) * widest
        assert review(config_of(main=table), "main").figures["dimming_range"] == pytest.approx(
            dimming_range
        )
    if pin is GU and name in ("imx27", "rockchip", "stm32", "tiehrpwm", "tiecap"):
        assert dimming_range >= 190


@each_controller
@settings(max_examples=share_of(8))
@given(data=st.data(), pin=PINS, stated=st.booleans(), stretches=st.booleans())
def test_any_clock_and_frequency(name, data, pin, stated, stretches):
    clock_hz = data.draw(clocks(name))
    frequency_hz = data.draw(st.sampled_from([100, pin.max_hz]) | st.integers(100, pin.max_hz))
    rates = {"frequency_hz": frequency_hz, "min_frequency_hz": 100 if stretches else None}
    table = on_controller(pin, name, clock_hz if stated else None, **rates)
    duty_cycles = assert_legal_and_monotonic(
        pin, waveforms_for(table), model_output(name, clock_hz, data.draw(LINUX))
    )
    if stated and stretches and name not in ("tegra186", "stm32") and frequency_hz == pin.max_hz:
        assert duty_cycles[-1] / duty_cycles[0] >= 0.95 * min(
            widest_range(name, clock_hz, pin.pulse_ns), 200
        )


@each_controller
@settings(max_examples=share_of(12))
@given(data=st.data(), pin=PINS, stated=st.booleans(), inverted=st.booleans())
def test_level_changes_violate_no_chip_rule(name, data, pin, stated, inverted):
    clock_hz = data.draw(clocks(name))
    # These cannot turn the backlight off through an inverter, and `check` warns about that.
    inverted &= name not in NO_OFF_IF_INVERTED
    rig = started(
        on_controller(pin, name, clock_hz if stated else None, inverted=inverted),
        clock_hz,
        data.draw(LINUX),
    )
    for level, fade_ms, wait_ms in data.draw(
        st.lists(
            st.tuples(LEVELS, st.sampled_from([0, 0, 200]), st.sampled_from([0, 0, 3, 300])),
            min_size=15,
            max_size=30,
        )
    ):
        rig.panel.set_level(level, fade_ms)
        rig.advance(wait_ms)
        assert rig.chip.violations == {}
    assert (rig.panel.faults.count, rig.edges(rig.reset_pin, False)) == (0, [])


@pytest.mark.parametrize("name", ["imx27", "tiehrpwm", "mtk-disp"])
def test_a_prescaler_change_glitches_without_the_wait(name, monkeypatch):
    rig = started(on_controller(GU, name))
    rig.panel.set_level(1, 0)
    rig.advance(100)
    monkeypatch.setattr(rig.clock, "sleep", lambda _: None)
    rig.panel.set_level(600, 0)
    assert "short-on-time" in rig.chip.violations


@pytest.mark.parametrize("name", ["bcm2835", "imx27", "rockchip", "stm32", "tiehrpwm", "tiecap"])
def test_most_levels_keep_the_configured_frequency(name):
    found = review(config_of(main=on_controller(GU, name)), "main")
    assert found.figures["low_flicker_percent"] >= 67
    assert [text for text in found.warnings if "times the light" not in text] == []


def test_a_stm32_timer_may_have_32_bits():
    waveforms = waveforms_for(on_controller(BD81, "stm32", 208_877_930))
    assert_legal_and_monotonic(BD81, waveforms, model_output("stm32-32bit", 208_877_930))


@pytest.mark.parametrize(("name", "clock_hz"), [("tiehrpwm", 65_536_000), ("sun4i", 65_536_000)])
def test_the_backlight_stays_on_where_the_full_duty_count_would_wrap(name, clock_hz):
    table = on_controller(POW, name, clock_hz, min_frequency_hz=None)
    assert (
        assert_legal_and_monotonic(POW, waveforms_for(table), model_output(name, clock_hz))[-1]
        > 0.94
    )


@each_controller
def test_hybrid_dimming_is_monotonic_across_the_crossover(name):
    rig = started(merged(on_controller(GU, name), {"analog": ANALOG}))
    currents = []
    for level in range(200, 350):
        rig.panel.set_level(level, 0)
        currents.append(rig.current_ma)
    assert (currents, rig.chip.violations) == (sorted(currents), {})


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (on_controller(GU, "tegra"), "abandons the running period, so .* no order of writes"),
        (on_controller(GU, "imx27"), "can give 2 times the light for a cycle"),
        (on_controller(GU, "meson"), "restarts the output"),
        (on_controller(GU, "meson", inverted=True), "Remove the inverter"),
        (on_controller(GU, "mtk-disp", inverted=True), "cannot get from there"),
        (on_controller(GU, "atmel"), "run at 100 Hz and not 1250 Hz.* pwm.min_frequency_hz"),
        (on_controller(BD81, "pca9685", min_frequency_hz=None), "at 1526 Hz .* cannot make that"),
    ],
)
def test_warning(table, warning):
    assert re.search(warning, "\n".join(review(config_of(main=table), "main").warnings))


@pytest.mark.parametrize(
    ("pwm", "message"),
    [
        ({"controller": "sun4"}, r"controller: unknown controller 'sun4'; did you mean sun4i\?"),
        ({"controller": "tegra", "clock_hz": 1000}, "clock_hz: a counter this coarse"),
        ({"clock_hz": "24 MHz"}, "clock_hz: found '24 MHz'; write a whole number"),
    ],
)
def test_invalid_pwm_configuration_is_rejected(pwm, message):
    with pytest.raises(ConfigError, match=message):
        config_of(main=bd81a76(pwm=pwm))


def test_sync_is_checked_against_its_own_controller():
    def with_sync(**sync):
        return merged(BOARDS["BD81A76EFV-M"], {"sync": sync})

    with pytest.raises(ConfigError, match=r"sync\.frequency_hz: comes out as 0 Hz"):
        config_of(main=with_sync(controller="pca9685"))
    for name in ("bcm2835", "imx-tpm", "meson"):
        Rig(with_sync(controller=name, inverted=name != "meson")).assert_on_at(600)


@pytest.mark.parametrize(
    ("pwm", "basis", "dimming_range"),
    [
        ({}, "an ideal counter of 1 ns; set pwm.controller", 10_000),
        ({"controller": "TEGRA"}, "tegra at its usual 48 MHz; legal from 8 to 200 MHz", 256),
        ({"controller": "bcm2835", "clock_hz": 1e7}, "bcm2835 at 10 MHz", 10_000),
    ],
)
def test_check_reports_the_controller_and_clock_that_it_assumes(
    tmp_path, pwm, basis, dimming_range
):
    path = write_config(tmp_path / "board.toml", main=bd81a76(pwm={"min_frequency_hz": 100} | pwm))
    assert basis in command("ledbld", "check", "--config", path).stdout
    panel = json.loads(command("ledbld", "check", "--json", "--config", path).stdout)["panels"]
    assert panel["main"]["dimming_range"] == dimming_range


def on_hardware(table, name):
    """Returns a rig whose PWM controller is `name`, regardless of the configuration."""
    rig = Rig(table, start=False)
    rig.pwm.hardware = MODELS[name](rig.clock)
    return rig


def sweep(rig):
    """Jumps between levels, and asserts that there is no violation and no fault."""
    for level in (1, 1000, 2, 999, 60, 990, 300, 20, 600):
        rig.panel.set_level(level, 0)
    assert (rig.chip.violations, rig.panel.faults.count, rig.panel.state) == ({}, 0, "on")


@each_controller
def test_the_controller_is_found_from_its_driver(name, caplog):
    rig = on_hardware(BOARDS["BD6581GU-pwmdrv"], name)
    rig.start()
    sweep(rig)
    assert "not one that ledbld knows" not in caplog.text


@pytest.mark.parametrize("name", MODELS)
def test_a_controller_is_recognised_by_driver_name_and_compatible(name):
    driver = PwmDriver(MODELS[name].DRIVER, MODELS[name].COMPATIBLE)
    assert name.removesuffix("-32bit") == recognise(driver).NAME


def test_the_clock_of_another_controller_is_not_used():
    rig = on_hardware(on_controller(GU, "rockchip", 400_000_000), "imx27")
    rig.start()
    sweep(rig)


def test_the_kernel_driver_overrides_a_wrong_configured_controller(caplog):
    rig = on_hardware(on_controller(GU, "bcm2835", 10_000_000), "sun4i")
    rig.start()
    sweep(rig)
    assert "pwm.controller is bcm2835, but the kernel driver is for sun4i" in caplog.text


@pytest.mark.parametrize(
    "name", ["bcm2835", "imx27", "mediatek", "mtk-disp", "rcar", "tegra", "tiehrpwm"]
)
@pytest.mark.parametrize("board", ["BD6581GU-pwmdrv", "BD81A76EFV-M"])
def test_an_unknown_driver_gets_a_margin_and_one_warning(name, board, caplog):
    rig = on_hardware(BOARDS[board], name)
    rig.pwm.hardware.DRIVER = "vendor-pwm"
    rig.start()
    sweep(rig)
    rig.panel.reset()
    rig.plug(rig.pwm.role, False)
    rig.plug(rig.pwm.role, True)
    assert caplog.text.count("is a guess. Prove them with a capture and `ledbld verify`") == 1


def test_the_configured_controller_is_used_for_an_unknown_driver_name(caplog):
    rig = Rig(on_controller(GU, "sun4i"), start=False)
    rig.pwm.hardware.DRIVER = "vendor-pwm"
    rig.start()
    sweep(rig)
    assert caplog.text == ""


@pytest.mark.parametrize("name", ["imx-tpm", "pca9685", "stm32", "tiehrpwm"])
def test_panels_agree_on_a_period_that_they_must_share(name):
    rear = merged(apart(on_controller(POW, name), "rear"), {"pwm": {"chip": "pwm", "channel": 1}})
    rig = Rig(on_controller(BD81, name), rear=rear)
    other = rig.daemon.panels["rear"]
    other.set_level(1, 0)
    sweep(rig)
    assert (other.state, rig.backend.board("rear").model.violations) == ("on", {})
    assert "has one period for all its panels" in review(rig.config, "main").warnings[0]


def left_on_by_bootloader(name, period_ns):
    rig = Rig(merged(on_controller(GU, name), {"pins": {"fault": None}}), start=False)
    period_ns = CONTROLLERS[name]().nearest_period(period_ns)
    rig.pwm.preset(PwmState(period_ns, period_ns // 2, enabled=True))
    rig.chip.preset(rstb=HIGH)
    rig.advance(1000)
    rig.log.clear()
    return rig


@each_controller
@pytest.mark.parametrize("period_ns", [819_200, 4_915_200])
def test_a_backlight_left_on_by_the_bootloader_is_adopted_without_a_blink(name, period_ns):
    rig = left_on_by_bootloader(name, period_ns)
    rig.daemon.start()
    rig.advance(1000)
    assert rig.edges("rstb", False) == rig.edges("pwmdrv", False) == []
    assert rig.current_ma == pytest.approx(rig.healthy_current_ma(600), rel=0.03)
    # If the period cannot change while the backlight is on, the lowest level needs one restart.
    rig.panel.set_level(1, 0)
    rig.advance(1000)
    assert len(rig.edges("rstb", False)) <= 1
    rig.assert_on_at(1)


@each_controller
def test_a_restart_writes_nothing(name):
    rig = started(merged(on_controller(BD81, name), {"brightness": {"default_percent": 0.7}}))
    state = rig.pwm.read()
    rig.daemon.close()
    rig.new_daemon()
    rig.pwm.writable = False
    rig.start()
    assert (rig.pwm.read(), rig.panel.faults.count) == (state, 0)


def test_an_imx_tpm_that_runs_at_an_unreported_period_is_stopped():
    rig = left_on_by_bootloader("imx-tpm", 200_000)
    rig.pwm.hardware.state = rig.pwm.read()._replace(period_ns=0)
    rig.start()
    assert rig.panel.faults.count == 0
    rig.assert_on_at(600)


@pytest.mark.parametrize("name", ["imx-tpm", "imx27"])
def test_blocking_writes_leave_time_for_fault_detection(name):
    rig = started(on_controller(BD81, name))
    blocked_ns, sleep = [], rig.clock.sleep
    # Far slower than the model: each write takes longer than a tick of the fade.
    rig.pwm.hardware.block = lambda _: (blocked_ns.append(30e6), sleep(30_000_000))
    rig.panel.set_level(1, 4000)
    rig.advance(1000)
    assert sum(blocked_ns) < 0.55 * 1000e6
    for _ in range(7):
        rig.advance(331)
        injected_ms = rig.now_ms
        rig.chip.inject("over-current", 1)
        rig.advance_until(lambda: not rig.enabled)
        writes_per_update = 3 if name == "imx27" else 1
        assert rig.edges("en", False)[-1] - injected_ms <= 2 + 30 * writes_per_update
        rig.panel.reset()
