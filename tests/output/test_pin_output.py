"""The start and stop sequences of `PinOutput`, and its take-over of a running chip."""

import pytest

from ledbld.backend.ports import PwmState
from ledbld.backend.sim.model import HIGH
from ledbld.config.errors import ConfigError
from tests.support.boards import BOARDS, apart, bd81a76, bd658x, config_of, generic, merged
from tests.support.rig import Rig


def edge_order(rig):
    """Returns the logged edges in order, as in "rstb+ pwmdrv+". A disabled PWM counts as low."""
    high, changes = {pin for pin, signal in rig.before.items() if signal.high_ns}, []
    for _, pin, signal in rig.log:
        if bool(signal.high_ns) != (pin in high):
            high ^= {pin}
            changes.append(f"{pin}{'+' if signal.high_ns else '-'}")
    return " ".join(changes)


def set_power_and_record(rig, power):
    rig.log.clear()
    rig.before = dict(rig.chip.pins)
    rig.panel.set_power(power)
    rig.advance(1000)
    return edge_order(rig)


@pytest.mark.parametrize(
    ("board", "stop", "start"),
    [
        ("BD6581GU-pwmdrv", "rstb- pwmdrv- pwmpow-", "pwmpow+ rstb+ pwmdrv+"),
        (
            "BD6581GU-pwmpow",
            "rstb- pwmpow- pwmdrv- failsel- supply-",
            "supply+ pwmdrv+ failsel+ rstb+ pwmpow+",
        ),
        ("BD6583MUV-A-pwmpow", "rstb- pwmpow-", "rstb+ pwmpow+"),
        ("BD6581GU-analog", "rstb-", "rstb+"),
        ("BD81A76EFV-M", "en- pwm- sync- leden2- supply-", "supply+ sync+ leden2+ en+ pwm+"),
        ("generic-pwm-first", "en- supply- pwm-", "pwm+ supply+ en+"),
    ],
)
def test_the_order_of_the_pins_in_the_stop_and_start_sequences(board, stop, start):
    rig = Rig(BOARDS[board])
    assert set_power_and_record(rig, False) == stop
    assert (rig.panel.state, rig.panel.limited_by, rig.current_ma) == ("off", "power", 0)
    assert set_power_and_record(rig, True) == start
    rig.assert_on_at(600)


@pytest.mark.parametrize(("strings", "levels"), [(6, "00"), (5, "10"), (4, "01"), (1, "11")])
def test_the_leden_pins_match_the_number_of_strings(strings, levels):
    rig = Rig(merged(BOARDS["BD81A76EFV-M"], {"board": {"strings": strings}}))
    assert f"{rig.chip.high('leden1'):d}{rig.chip.high('leden2'):d}" == levels
    rig.assert_on_at(600)


@pytest.mark.parametrize(
    ("changes", "low_ms"),
    [
        ({}, 10),
        ({"timing": {"reset_ms": 1}, "board": {"topology": "boost"}}, 2),
        ({"board": {"cout_uf": 200}}, 39.5),
        ({"timing": {"reset_ms": 80}, "board": {"cout_uf": 200}}, 80),
    ],
)
@pytest.mark.parametrize("cause", ["off and on", "fault"])
def test_the_reset_lasts_for_the_longest_required_time(changes, low_ms, cause):
    rig = Rig(bd81a76(**changes))
    if cause == "fault":
        rig.chip.inject("over-current", 1)
    else:
        rig.panel.set_level(0, 0)
        rig.panel.set_level(600, 0)
    rig.advance(1000)
    (fall,), (rise,) = rig.edges("en", False), rig.edges("en", True)
    assert rise - fall == pytest.approx(low_ms, abs=0.05)
    rig.assert_on_at(600)


# With no enable line, a PWM that was left running means that the backlight is on.
@pytest.mark.parametrize("board", sorted(BOARDS.keys() - {"BD6581GU-analog", "generic-bare"}))
@pytest.mark.parametrize(
    "initial_state",
    [
        PwmState(),
        PwmState(9_000_000, 9_000_000, enabled=True),
        PwmState(9_000_000, 8_000_000),
        PwmState(20_000, 10, enabled=True),
        PwmState(1_000_000, 0, enabled=True, inversed=True),
    ],
)
def test_no_flash_whatever_state_the_pwm_was_left_in(board, initial_state):
    rig = Rig(merged(BOARDS[board], {"brightness": {"default_percent": 3}}), start=False)
    rig.pwm.preset(initial_state)
    currents = []
    rig.chip.listeners.append(lambda: currents.append(rig.current_ma))
    rig.start()
    rig.assert_on_at(30)
    assert max(currents) == rig.current_ma


def start_with_late_first_pulses(count, failsel, fault):
    """Starts a chip on a host that stalls for 50 ms after the first `count` releases of RSTB."""
    table = bd658x("BD6581GU", "pwmpow", failsel, pins={"fault": fault}, timing={"pwm_delay_ms": 2})
    rig = Rig(table, start=False)
    stalls = [50] * count
    rig.host.stall_ms = lambda: (
        stalls.pop() if stalls and rig.enabled and rig.log[-1][:2] == (rig.now_ms, "rstb") else 0
    )
    rig.daemon.start()
    rig.advance(2000)
    return rig


@pytest.mark.parametrize(
    ("failsel", "late", "starts"), [("tied-high", 0, 1), ("tied-high", 2, 3), ("tied-low", 1, 1)]
)
@pytest.mark.parametrize("fault", [None, "FAULT"])
def test_a_late_first_pulse_leaves_no_chip_latched_and_is_not_a_fault(failsel, fault, late, starts):
    rig = start_with_late_first_pulses(late, failsel, fault)
    assert rig.current_ma == rig.approx_healthy_current_ma(600)
    assert (len(rig.edges("rstb", True)), rig.panel.faults.count) == (starts, 0)


@pytest.mark.parametrize("days", [14, 3650])
def test_a_long_uptime_does_not_shorten_the_reset(days):
    rig = Rig(bd81a76(board={"cout_uf": 100}), start=False)
    rig.advance(days * 86_400_000)
    rig.start()
    rig.panel.reset()
    rig.advance(1000)
    rig.assert_on_at(rig.panel.setting.level)


def test_first_pulses_that_are_always_late_end_in_a_warning(caplog):
    rig = start_with_late_first_pulses(100, "tied-high", None)
    assert len(rig.edges("rstb", True)) == 3
    assert "52 ms after the reset" in caplog.text


def test_the_supply_outlasts_the_last_pwm_period():
    rig = Rig(bd81a76(pins={"supply": "VCC"}, pwm={"frequency_hz": 100}))
    rig.panel.set_level(0, 0)
    rig.advance(100)
    assert 10 <= rig.edges("supply", False)[0] - rig.edges("pwm", False)[0] <= 11


@pytest.mark.parametrize("off_ms", [5, 1000])
def test_the_kernels_two_delays_are_kept_however_short_the_time_off(off_ms):
    rig = Rig(merged(BOARDS["generic-pwm-first"], {"timing": {"supply_off_ms": 80}}))
    rig.panel.set_level(0, 0)
    rig.advance(off_ms)
    rig.panel.set_level(600, 0)
    rig.advance(1000)
    assert 80 <= rig.edges("pwm", False)[0] - rig.edges("en", False)[0] <= 81
    assert 30 <= rig.edges("en", True)[0] - rig.edges("pwm", True)[0] <= 31
    rig.assert_on_at(600)


def test_a_level_that_is_lowered_during_the_enable_delay_gives_no_flash():
    rig = Rig(BOARDS["generic-pwm-first"])
    rig.panel.reset()
    rig.advance_until(lambda: rig.edges("pwm", True))
    rig.panel.set_level(10, 0)
    currents = []
    rig.chip.listeners.append(lambda: currents.append(rig.current_ma))
    rig.advance(1000)
    assert max(currents) == rig.approx_healthy_current_ma(10)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (bd81a76(), "the BD81A76EFV-M must be enabled before its PWM; remove it"),
        ({"chip": "kernel"}, "the kernel driver controls the pins"),
        (generic(timing={"pwm_delay_ms": 2}), "remove one of them"),
    ],
)
def test_an_enable_delay_is_rejected_where_the_pwm_must_come_last(table, message):
    with pytest.raises(ConfigError, match=f"timing.enable_delay_ms: .*{message}"):
        config_of(main=merged(table, {"timing": {"enable_delay_ms": 0}}))


def test_a_panel_that_starts_off_has_its_pwm_held_low():
    rig = Rig(bd81a76(pwm={"inverted": True}), start=False)
    rig.board.pwms["pwm"].preset(PwmState())
    rig.panel.set_power(False)
    rig.start()
    assert rig.chip.pins["pwm"] == (1_000_000, 0, True)


def test_a_backlight_that_is_on_is_taken_over_and_fades():
    rig = Rig(bd81a76(), start=False)
    rig.board.pwms["pwm"].preset(PwmState(500_000, 500_000, enabled=True))
    rig.chip.preset(en=HIGH)
    rig.advance(1000)
    rig.log.clear()
    levels = rig.record(lambda: rig.panel.actual_level)
    rig.daemon.start()
    rig.advance(1000)
    assert {pin for _, pin, _ in rig.log} == {"pwm"}
    assert levels[1:4] == [950, 900, 850]
    rig.assert_on_at(600)


@pytest.mark.parametrize("board", BOARDS)
def test_a_new_daemon_changes_no_pin(board):
    rig = Rig(BOARDS[board])
    rig.daemon.close()
    rig.new_daemon()
    rig.daemon.start()
    rig.advance(1000)
    assert rig.log == []
    rig.assert_on_at(600)


@pytest.mark.parametrize("on_stop", ["off", "keep"])
def test_stop_waits_for_the_sequence(on_stop):
    rig = Rig(merged(BOARDS["BD6581GU-pwmpow"], {"on_stop": on_stop}))
    rig.panel.reset()
    at_exit = []
    rig.daemon.panels.stop(lambda: at_exit.append((rig.enabled, rig.chip.high("supply"))))
    rig.advance(300)
    assert at_exit == [(on_stop == "keep", on_stop == "keep")]


@pytest.mark.parametrize("board", BOARDS)
def test_suspend_turns_the_chip_off_and_resume_restores_the_level(board):
    rig = Rig(BOARDS[board])
    rig.panel.set_level(300, 5000)
    at_sleep = []
    rig.daemon.panels.suspend(lambda: at_sleep.append((rig.enabled, rig.panel.limited_by)))
    rig.advance(100)
    assert at_sleep == [(False, "suspend")]
    rig.chip.inject("undervoltage", 500)
    if rig.board.dac:
        rig.chip.set_dac(0)
    rig.advance(1000)
    rig.daemon.panels.resume()
    rig.advance(1000)
    rig.assert_on_at(300)
    assert rig.panel.faults.count == 0


def test_panels_are_independent():
    rig = Rig(bd81a76(), rear=apart(bd81a76(), "rear"))
    rear = rig.backend.board("rear")
    rear.model.inject("output-short", 0)
    rig.advance(5000)
    rear.pwms["pwm"].present = False
    rig.daemon.devices_changed()
    rig.advance(5000)
    assert list(rig.daemon.panels["rear"].faults.active) == ["fail2", "io-error"]
    assert rig.log == []
    rig.assert_on_at(600)


def test_an_active_low_enable_line_is_driven_low_for_on():
    rig = Rig(bd81a76(pins={"en": {"line": "EN", "active_low": True}}))
    rig.assert_on_at(600)
    assert rig.board.outputs["en"].read() is False


def test_a_restart_applies_a_new_sync_frequency():
    table = BOARDS["BD81A76EFV-M"]
    rig = Rig(table)
    rig.config = config_of(main=merged(table, {"sync": {"frequency_hz": 250_000}}))
    rig.restart()
    rig.advance(1000)
    rig.assert_on_at(600)
    assert rig.chip.pins["sync"].period_ns == 4000


def test_the_supply_stays_on_for_the_configured_time():
    rig = Rig(bd81a76(pins={"supply": "VCC"}, timing={"supply_off_ms": 300}))
    rig.panel.set_level(0, 0)
    rig.advance(1000)
    assert 300 <= rig.edges("supply", False)[0] - rig.edges("en", False)[0] <= 305
