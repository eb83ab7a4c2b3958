"""Tests PWM drivers that reject writes, use only a duty ratio, or share a period among channels."""

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ledbld.backend.ports import PwmState
from ledbld.backend.sim.model import HIGH
from ledbld.backend.sim.pwm.driver import RejectedError
from ledbld.backend.sim.pwm.models import MODELS
from ledbld.config.errors import ConfigError
from tests.support.boards import apart, bd81a76, config_of, generic, merged, on_controller
from tests.support.controllers import CLOCKS_HZ, LINUX_VERSIONS, RATIO_ONLY, WITH_REAL_TIMES
from tests.support.datasheets import DIMMING_PINS
from tests.support.rig import Rig
from tests.support.thorough import share_of

GU, _, _, _, BD81 = DIMMING_PINS.values()


def on_driver(table, name, driver=None):
    """Returns a rig with the controller `name`. `driver` overrides its driver name in sysfs."""
    rig = Rig(table, start=False)
    rig.pwm.hardware = MODELS[name](rig.clock)
    rig.pwm.hardware.DRIVER = driver or rig.pwm.hardware.DRIVER
    return rig


def currents(rig, levels=(1, 500, 1000)):
    """Returns the LED current at each level. Asserts that it is monotonic and nothing fails."""
    found = []
    for level in levels:
        rig.panel.set_level(level, 0)
        rig.advance(200)
        found.append(rig.current_ma)
    assert (rig.panel.faults.count, rig.chip.violations, found) == (0, {}, sorted(found))
    return found


@pytest.mark.parametrize("has_enable", [False, True])
def test_an_r_car_turns_on_and_is_turned_off_by_disabling_the_channel(has_enable):
    rig = on_driver(generic(pins={"en": "EN" if has_enable else None}), "rcar")
    rig.start()
    assert currents(rig, (0, 1, 1000))[::2] == [0, 100]


@pytest.mark.parametrize(
    ("name", "dimming_range"), [("cros-ec", 65_535), ("rpi-touchscreen-v2", 31)]
)
def test_a_generic_chip_gets_the_full_range_of_a_ratio_only_driver(name, dimming_range):
    rig = on_driver(generic(limits=None, pwm={"frequency_hz": 3_921_569}), name)
    rig.start()
    dimmest, _, brightest = currents(rig)
    assert (brightest, 1 / rig.pwm.hardware.registers.ticks) == (100, 1 / dimming_range)
    assert dimmest == pytest.approx(100 / dimming_range, rel=0.02)


@pytest.mark.parametrize("name", RATIO_ONLY)
def test_a_rohm_chip_is_rejected_on_a_ratio_only_driver(name):
    reason = "takes only the ratio of duty to period"
    with pytest.raises(ConfigError, match=reason):
        config_of(main=bd81a76(pwm={"controller": name}))
    rig = on_driver(bd81a76(), name)
    rig.start()
    rig.advance(3000)
    assert (reason in rig.panel.faults.active["io-error"].detail, rig.enabled) == (True, False)


@pytest.mark.parametrize(
    ("name", "found_ns", "frequency_hz"),
    [("cros-ec", 65_535, 1000), ("pca9685", 0, 20_000), ("atmel-hlcdc", 0, 2000)],
)
def test_the_backlight_turns_on_although_an_unknown_driver_rejects_the_period(
    name, found_ns, frequency_hz, caplog
):
    rig = on_driver(generic(limits=None, pwm={"frequency_hz": frequency_hz}), name, "vendor-pwm")
    rig.pwm.preset(PwmState(found_ns))
    rig.start()
    assert currents(rig)[0] > 0
    assert caplog.text.count("has refused a period") == 1


def test_an_adopted_backlight_restarts_once_if_an_unknown_driver_rejects_the_period():
    rig = on_driver(generic(limits=None, pwm={"frequency_hz": 10_000}), "cros-ec", "vendor-pwm")
    rig.pwm.preset(PwmState(65_535, 30_000, enabled=True))
    rig.chip.preset(en=HIGH)
    rig.daemon.start()
    assert (currents(rig)[0] > 0, len(rig.edges("en", False))) == (True, 1)


def test_the_controller_can_be_configured_as_unknown():
    Rig(bd81a76(pwm={"controller": "unknown"})).assert_on_at(600)


@pytest.mark.parametrize("name", WITH_REAL_TIMES)
@settings(max_examples=share_of(10))
@given(data=st.data(), stated=st.booleans(), linux=st.sampled_from(LINUX_VERSIONS))
def test_what_check_accepts_the_driver_accepts(name, data, stated, linux):
    frequency_hz = data.draw(st.just(200_000) | st.floats(0, 7).map(lambda power: 10**power))
    clock_hz = data.draw(st.just(MODELS[name].CLOCK_HZ) | st.integers(*CLOCKS_HZ[name]))
    pwm = {
        "controller": name,
        "frequency_hz": frequency_hz,
        "clock_hz": clock_hz if stated else None,
    }
    try:
        rig = Rig(generic(limits=None, pwm=pwm), start=False)
    except ConfigError:
        assume(False)
    rig.pwm.hardware.clock_hz, rig.pwm.hardware.linux = clock_hz, linux
    rig.start()
    rig.advance(5000)
    assert currents(rig)[0] > 0


def test_the_period_stays_within_the_largest_atmel_prescaler():
    # 65536 ticks of 1024 cycles at 83 MHz take 0.81 s.
    pwm = {"controller": "atmel", "clock_hz": 83_000_000, "frequency_hz": 1.2}
    rig = Rig(generic(limits=None, pwm=pwm))
    rig.advance(5000)
    assert currents(rig)[0] > 0


def test_a_frequency_at_the_chips_limit_is_no_violation():
    pwm = {"controller": "rockchip", "clock_hz": 24_000_000, "frequency_hz": 30_000}
    Rig(generic(limits={"max_frequency_hz": 30_000}, pwm=pwm)).assert_on_at(600)


def test_an_inverted_stm32_is_never_given_the_hardwares_polarity():
    rig = Rig(on_controller(GU, "stm32", inverted=True), start=False)
    rig.pwm.hardware.linux = (7, 3)
    rig.start()
    currents(rig, range(400, 430))


@pytest.mark.parametrize("name", ["imx27", "mediatek", "mtk-disp", "tiehrpwm"])
@pytest.mark.parametrize(("before", "after"), [(1, 600), (150, 999)])
def test_a_write_by_the_previous_daemon_may_still_be_pending(name, before, after):
    rig = Rig(merged(on_controller(GU, name), {"brightness": {"fade_ms": 0}}))
    rig.panel.set_level(before, 0)
    rig.panel.reset()
    rig.advance_until(lambda: rig.panel.actual_level)
    rig.restart(down_ms=1)
    rig.panel.set_level(after, 0)
    rig.advance(1000)
    rig.assert_on_at(after)


def sharing(name, frequency_hz):
    """Returns the configurations of two panels on channels of the same PWM chip."""
    main = generic(pwm={"controller": name, "frequency_hz": frequency_hz})
    return main, merged(apart(main, "rear"), {"pwm": {"chip": "pwm", "channel": 1}})


def assert_both_on_at(frequency_hz, rig):
    rig.advance(5000)
    for name, board in rig.backend.boards.items():
        panel, signal = rig.daemon.panels[name], board.model.pins["pwm"]
        assert (panel.state, panel.faults.count, board.model.violations) == ("on", 0, {})
        assert (signal.period_ns, signal.pulsed) == (
            pytest.approx(1e9 / frequency_hz, rel=0.02),
            True,
        )


def both_left_on_by_bootloader(name):
    main, rear = sharing(name, 200)
    rig = Rig(main, rear=rear, start=False)
    for board in rig.backend.boards.values():
        board.pwms["pwm"].preset(PwmState(1_146_880, 400_000, enabled=True))
        board.model.preset(en=HIGH)
    rig.log.clear()
    rig.daemon.start()
    rig.advance(1000)
    return rig


SHARING = pytest.mark.parametrize("name", ["imx-tpm", "pca9685", "stm32", "tiehrpwm"])


@SHARING
@pytest.mark.parametrize("linux", [(6, 1), (6, 12), (7, 3)])
@pytest.mark.parametrize("stall_ms", [0, 20], ids=["quick core", "slow core"])
def test_two_panels_reach_a_new_period_after_a_stop(name, linux, stall_ms):
    main, rear = sharing(name, 1000)
    rig = Rig(main, rear=rear, start=False)
    for board in rig.backend.boards.values():
        board.pwms["pwm"].hardware.linux = linux
    rig.start()
    assert_both_on_at(1000, rig)
    rig.daemon.panels.stop(rig.daemon.close)
    rig.advance(1000)
    main, rear = sharing(name, 200)
    rig.config = config_of(main=main, rear=rear)
    rig.new_daemon()
    # On a slow core, the first chip's reset time is over before the second panel opens.
    rig.host.stall_ms = lambda: stall_ms
    rig.daemon.start()
    rig.host.stall_ms = None
    assert_both_on_at(200, rig)


@SHARING
def test_two_panels_that_wait_for_a_sensor_get_their_first_period(name):
    main, rear = (merged(each, {"thermal": {"zone": "soc"}}) for each in sharing(name, 200))
    assert_both_on_at(200, Rig(main, rear=rear))


@SHARING
def test_two_adopted_panels_change_period_once_both_are_off(name):
    rig = both_left_on_by_bootloader(name)
    for panels in (["rear"], ["main", "rear"]):
        assert rig.edges("en", False) == []
        for power in (False, True):
            for each in panels:
                rig.daemon.panels[each].set_power(power)
            rig.advance(1000)
    assert_both_on_at(200, rig)


@SHARING
def test_a_level_that_the_shared_period_cannot_give_restarts_both_once(name):
    rig = both_left_on_by_bootloader(name)
    rig.daemon.panels["rear"].set_level(1, 0)
    assert_both_on_at(200, rig)
    assert len(rig.edges("en", False)) == 1


def test_a_panel_stays_off_when_the_other_changes_the_period():
    rig = both_left_on_by_bootloader("imx-tpm")
    rig.panel.set_power(False)
    rig.advance(1000)
    rig.daemon.panels["rear"].set_level(1, 0)
    rig.advance(1000)
    assert rig.daemon.panels["rear"].state == "on"
    assert rig.edges("en", True) == []


@pytest.mark.parametrize("rejected_ns", [range(100_000, 10**9), range(5_000_000)])
def test_an_unknown_driver_gets_a_period_that_it_accepts_and_the_chip_allows(rejected_ns):
    rig = rejecting(rejected_ns)
    assert currents(rig)[0] > 0
    assert rig.chip.pins["pwm"].period_ns not in rejected_ns


def test_an_unknown_driver_that_rejects_every_legal_period_is_reported_as_a_fault():
    rig = rejecting(range(20_000_000))
    rig.advance(60_000)
    assert "set pwm.frequency_hz" in rig.panel.faults.active["io-error"].detail
    assert not rig.enabled


def rejecting(rejected_ns):
    """Returns a started rig with an unknown driver that rejects the periods in `rejected_ns`."""
    rig = on_driver(generic(limits={"min_frequency_hz": 100}), "bcm2835", "vendor-pwm")
    program = rig.pwm.hardware.program

    def reject_or_program(period_ns, duty_ns):
        if period_ns in rejected_ns:
            raise RejectedError
        return program(period_ns, duty_ns)

    rig.pwm.hardware.program = reject_or_program
    rig.start()
    return rig
