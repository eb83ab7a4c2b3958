"""The daemon against a model of each PWM controller. tests/kernel holds the models to the real."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ledbld.backend.ports import PwmState
from ledbld.backend.sim.model import HIGH
from ledbld.backend.sim.pwm.driver import RefusedError, Registers
from ledbld.backend.sim.pwm.models import MODELS
from ledbld.chips.catalog import chip_for
from ledbld.config.errors import ConfigError
from ledbld.output.modulation import configured_mixer
from ledbld.policy.dimmer import Dimmer
from ledbld.policy.waveform import Waveform
from ledbld.pwm_controllers.catalog import CONTROLLERS, PwmDriver, recognise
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
    NO_DARK_IF_INVERTED,
    WITH_REAL_TIMES,
    WITHOUT_STEADY_TOP,
    made_by,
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


def asked_for(table):
    """Each level's waveform, from level 1 up."""
    config = config_of(main=table).panel["main"]
    dimmer = Dimmer(configured_mixer(chip_for(config)), config.brightness)
    return [dimmer.drive(level).waveform for level in range(1, config.brightness.max + 1)]


def assert_legal_and_rising(pin, waveforms, make):
    """Returns the lights."""
    cycles = [make(*waveform) for waveform in dict.fromkeys(waveforms)]
    assert {pin.broken_rule(*cycle) for cycle in cycles} == {None}
    lights = [cycle.active_ns / cycle.period_ns for cycle in cycles]
    assert lights == sorted(lights)
    assert lights[0] > 0
    return lights


def started(table, clock_hz=None, linux=(6, 12)):
    """`clock_hz` is the real clock, of which the configuration knows nothing."""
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
def test_the_policy_bounds_what_the_model_makes(name, data, period_ns, stated):
    clock_hz = data.draw(clocks(name))
    near_an_end = st.integers(0, 40_000).flatmap(lambda ns: st.sampled_from([ns, period_ns - ns]))
    duty_ns = data.draw(near_an_end | st.integers(0, period_ns))
    spread = CONTROLLERS[name](clock_hz if stated else None).bounds(Waveform(period_ns, duty_ns))
    try:
        real_ns, high_ns = made_by(name, clock_hz, data.draw(LINUX))(period_ns, duty_ns)
    except RefusedError:
        assert spread is None
        return
    # With no spread the policy never makes this write.
    reals = (real_ns, high_ns, real_ns - high_ns, high_ns / real_ns) if spread else ()
    for span, real in zip(spread or (), reals, strict=True):
        assert span.least - 1e-7 <= real <= span.most + 1e-7


@pytest.mark.grid(one_in=7)
@each_controller
@pytest.mark.parametrize("stated", [False, True], ids=["any-clock", "stated-clock"])
@pytest.mark.parametrize("pin", DIMMING_PINS.values(), ids=DIMMING_PINS)
def test_every_level_is_legal_and_little_range_is_lost(name, pin, stated):
    clock_hz = MODELS[name].CLOCK_HZ
    table = on_controller(pin, name, clock_hz if stated else None)
    waveforms = asked_for(table)
    # Most kernels write the same registers, and those are judged once.
    model, judged = MODELS[name](None, clock_hz), {}
    for linux in (*(each for each in LINUX_VERSIONS if each != (6, 12)), (6, 12)):
        model.linux = linux
        registers = tuple(model.program(*waveform) for waveform in dict.fromkeys(waveforms))
        if registers not in judged:
            judged[registers] = assert_legal_and_rising(
                pin, registers, lambda *each: model.cycle(Registers(*each))
            )
    lights = judged[registers]
    reach, widest = lights[-1] / lights[0], widest_range(name, clock_hz, pin.pulse_ns)
    assert (lights[-1] == 1) == (name not in WITHOUT_STEADY_TOP)
    # What this one does to its clock is not known, whatever the clock is.
    if name != "tegra186":
        assert reach >= share_of_widest(name, pin, stated) * widest
        assert review(config_of(main=table), "main").figures["dimming_range"] == pytest.approx(
            reach
        )
    if pin is GU and name in ("imx27", "rockchip", "stm32", "tiehrpwm", "tiecap"):
        assert reach >= 190


@each_controller
@settings(max_examples=share_of(8))
@given(data=st.data(), pin=PINS, stated=st.booleans(), stretches=st.booleans())
def test_any_clock_and_frequency(name, data, pin, stated, stretches):
    clock_hz = data.draw(clocks(name))
    frequency_hz = data.draw(st.sampled_from([100, pin.max_hz]) | st.integers(100, pin.max_hz))
    rates = {"frequency_hz": frequency_hz, "min_frequency_hz": 100 if stretches else None}
    table = on_controller(pin, name, clock_hz if stated else None, **rates)
    lights = assert_legal_and_rising(
        pin, asked_for(table), made_by(name, clock_hz, data.draw(LINUX))
    )
    if stated and stretches and name not in ("tegra186", "stm32") and frequency_hz == pin.max_hz:
        assert lights[-1] / lights[0] >= 0.95 * min(widest_range(name, clock_hz, pin.pulse_ns), 200)


@each_controller
@settings(max_examples=share_of(12))
@given(data=st.data(), pin=PINS, stated=st.booleans(), inverted=st.booleans())
def test_no_state_between_two_levels_breaks_a_rule(name, data, pin, stated, inverted):
    clock_hz = data.draw(clocks(name))
    # Behind an inverter it has no dark at all, and `check` says so.
    inverted &= name not in NO_DARK_IF_INVERTED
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
def test_a_change_of_prescaler_is_a_glitch_without_the_wait(name, monkeypatch):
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
    waveforms = asked_for(on_controller(BD81, "stm32", 208_877_930))
    assert_legal_and_rising(BD81, waveforms, made_by("stm32-32bit", 208_877_930))


@pytest.mark.parametrize(("name", "clock_hz"), [("tiehrpwm", 65_536_000), ("sun4i", 65_536_000)])
def test_a_count_that_would_wrap_leaves_the_top_lit(name, clock_hz):
    table = on_controller(POW, name, clock_hz, min_frequency_hz=None)
    assert assert_legal_and_rising(POW, asked_for(table), made_by(name, clock_hz))[-1] > 0.94


@each_controller
def test_hybrid_dimming_rises_through_its_seam(name):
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
def test_a_refusal(pwm, message):
    with pytest.raises(ConfigError, match=message):
        config_of(main=bd81a76(pwm=pwm))


def test_sync_is_judged_on_its_controller():
    def with_sync(**sync):
        return merged(BOARDS["BD81A76EFV-M"], {"sync": sync})

    with pytest.raises(ConfigError, match=r"sync\.frequency_hz: comes out as 0 Hz"):
        config_of(main=with_sync(controller="pca9685"))
    for name in ("bcm2835", "imx-tpm", "meson"):
        Rig(with_sync(controller=name, inverted=name != "meson")).assert_on_at(600)


@pytest.mark.parametrize(
    ("pwm", "basis", "reach"),
    [
        ({}, "an ideal counter of 1 ns; set pwm.controller", 10_000),
        ({"controller": "TEGRA"}, "tegra at its usual 48 MHz; legal from 8 to 200 MHz", 256),
        ({"controller": "bcm2835", "clock_hz": 1e7}, "bcm2835 at 10 MHz", 10_000),
    ],
)
def test_check_says_what_its_figures_are_for(tmp_path, pwm, basis, reach):
    path = write_config(tmp_path / "board.toml", main=bd81a76(pwm={"min_frequency_hz": 100} | pwm))
    assert basis in command("ledbld", "check", "--config", path).stdout
    panel = json.loads(command("ledbld", "check", "--json", "--config", path).stdout)["panels"]
    assert panel["main"]["dimming_range"] == reach


def on_hardware(table, name):
    """The kernel has that driver, whatever the configuration says."""
    rig = Rig(table, start=False)
    rig.pwm.hardware = MODELS[name](rig.clock)
    return rig


def sweep(rig):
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
def test_a_driver_is_told_by_its_name_and_its_variant_by_the_tree(name):
    driver = PwmDriver(MODELS[name].DRIVER, MODELS[name].COMPATIBLE)
    assert name.removesuffix("-32bit") == recognise(driver).NAME


def test_the_clock_of_another_controller_is_not_used():
    rig = on_hardware(on_controller(GU, "rockchip", 400_000_000), "imx27")
    rig.start()
    sweep(rig)


def test_the_kernel_outranks_a_wrong_key(caplog):
    rig = on_hardware(on_controller(GU, "bcm2835", 10_000_000), "sun4i")
    rig.start()
    sweep(rig)
    assert "pwm.controller is bcm2835, but the kernel's driver is that of sun4i" in caplog.text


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


def test_the_key_names_a_driver_that_has_another_name(caplog):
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


def lit_by_bootloader(name, period_ns):
    rig = Rig(merged(on_controller(GU, name), {"pins": {"fault": None}}), start=False)
    period_ns = CONTROLLERS[name]().nearest_period(period_ns)
    rig.pwm.leave(PwmState(period_ns, period_ns // 2, enabled=True))
    rig.chip.preset(rstb=HIGH)
    rig.advance(1000)
    rig.log.clear()
    return rig


@each_controller
@pytest.mark.parametrize("period_ns", [819_200, 4_915_200])
def test_a_bootloaders_light_is_adopted_with_no_blink(name, period_ns):
    rig = lit_by_bootloader(name, period_ns)
    rig.daemon.start()
    rig.advance(1000)
    assert rig.edges("rstb", False) == rig.edges("pwmdrv", False) == []
    assert rig.current_ma == pytest.approx(rig.healthy_current_ma(600), rel=0.03)
    # Where the period cannot be left while lit, the lowest level takes one restart.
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
    rig = lit_by_bootloader("imx-tpm", 200_000)
    rig.pwm.hardware.state = rig.pwm.read()._replace(period_ns=0)
    rig.start()
    assert rig.panel.faults.count == 0
    rig.assert_on_at(600)


@pytest.mark.parametrize("name", ["imx-tpm", "imx27"])
def test_writes_that_block_leave_time_for_the_fault_watch(name):
    rig = started(on_controller(BD81, name))
    blocked_ns, sleep = [], rig.clock.sleep
    # Far slower than the model: each write takes longer than a tick of the fade.
    rig.pwm.hardware.block = lambda _: (blocked_ns.append(30e6), sleep(30_000_000))
    rig.panel.set_level(1, 4000)
    rig.advance(1000)
    assert sum(blocked_ns) < 0.55 * 1000e6
    for _ in range(7):
        rig.advance(331)
        struck_ms = rig.now_ms
        rig.chip.inject("over-current", 1)
        rig.advance_until(lambda: not rig.enabled)
        writes_in_a_step = 3 if name == "imx27" else 1
        assert rig.edges("en", False)[-1] - struck_ms <= 2 + 30 * writes_in_a_step
        rig.panel.reset()
