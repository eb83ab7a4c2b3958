"""`ledbld verify` exits with 0 only if the capture is conclusive, and reports its coverage."""

import re

import pytest

from ledbld.cli.common import CommandError
from tests.support.boards import BOARDS, bd81a76, bd658x, generic, write_config
from tests.support.captures import pulses, session, table, vcd
from tests.support.process import command

GU = bd658x("BD6581GU", "pwmdrv")
ACTIVE_LOW = generic(pins={"en": {"line": "EN", "active_low": True}})
START = [("pwm", 0), ("en", 1), 10]
SHORT, LEGAL = pulses("pwm", 2.125, 997.875, 6), pulses("pwm", 500, 500, 6)


@pytest.mark.parametrize("probes", [(0, 1), (4, 5), (13, 2)])
def test_a_sigrok_file_is_read_from_the_channels_that_it_names(verify, probes):
    found = verify(GU, session([*START, *SHORT], 125, probes))
    assert (found["broken"], found["shortest_on_ns"]) == ({"short-on-time": 6}, 2125)


@pytest.mark.parametrize(
    ("board", "steps", "cause"),
    [
        (GU, [("pwm", 0), ("en", 0), 10, *SHORT], "6 pulses came while RSTB .* makes contact"),
        (GU, [*START, 8e6], "PWMDRV has no whole pulse"),
        (generic(), [("pwm", 1), ("en", 0), 9, *pulses("en", 2.125, 998, 6)], "may be swapped"),
        (ACTIVE_LOW, [*START, ("en", 0), 500, *SHORT], "add --invert en"),
        (generic(), [*START, *LEGAL[:8], ("en", 0), *SHORT], "6 pulses came while EN"),
        (generic(limits=None), [*START, *SHORT], r"no \[limits\]"),
        (BOARDS["BD6581GU-analog"], [("en", 1), 5], r"no \[pwm\]"),
    ],
)
def test_an_inconclusive_capture_reports_the_likely_cause(verify, board, steps, cause):
    found = verify(board, table(steps))
    assert found["status"] == 3
    assert re.search(cause, found["unproven"])


def test_an_active_low_enable_is_checked_once_it_is_inverted(verify):
    found = verify(ACTIVE_LOW, table([*START, ("en", 0), 500, *SHORT]), inverted=["en"])
    assert found["broken"] == {"short-on-time": 6}


def test_an_en_wire_in_another_scope_is_ignored(verify):
    wires = "$var wire 1 pwm PWM $end", "$var wire 1 en EN $end"
    text = vcd([("pwm", 0), ("en", 0), 5, *SHORT])
    text = text.replace(wires[0], f"$scope module tb $end {wires[0]} $scope module fifo $end")
    assert verify(generic(), text)["broken"] == {"short-on-time": 6}


@pytest.mark.parametrize(
    ("board", "rate", "on_us", "needed"),
    [
        (generic(), "100 kHz", 10, "2 MHz"),
        (generic(), "100 kHz", 500, "2 MHz"),
        (generic(), "1 MHz", 5, "2 MHz"),
        (generic(), "1 MHz", 500, None),
        (bd81a76(), "1 MHz", 500, "10 MHz"),
        (bd81a76(), "4 MHz", 1, "10 MHz"),
        (bd81a76(), "10 MHz", 1, None),
    ],
)
def test_a_rate_too_low_for_a_short_pulse_is_inconclusive(verify, board, rate, on_us, needed):
    found = verify(board, vcd([*START, *pulses("pwm", on_us, 1000)], rate))
    assert found["status"] == (3 if needed else 0)
    assert not needed or f"sample at {needed} or more" in found["unproven"]


def test_a_low_sample_rate_is_inferred_from_the_edges(verify):
    steps = [step for off_us in (980, 1000, 980) for step in pulses("pwm", 60, off_us)]
    found = verify(GU, table([*START, *steps]))
    assert (found["status"], found["sample_period_ns"]) == (3, 20_000)


def test_a_given_rate_cannot_exceed_the_rate_in_the_file(verify):
    found = verify(generic(), vcd([*START, *LEGAL], "100 kHz"), rate_hz=24e6)
    assert (found["status"], found["sample_period_ns"]) == (3, 10_000)


def test_a_rate_that_the_edges_contradict_is_rejected(verify):
    with pytest.raises(CommandError, match=r"not sampled at 24 Hz.* 24e6"):
        verify(GU, table([*START, *SHORT]), rate_hz=24)


@pytest.mark.parametrize(
    ("board", "steps", "rate", "rule", "needs"),
    [
        (GU, [("pwm", 0), 5, *LEGAL], "1 GHz", "start-order", "a wire on RSTB"),
        (bd81a76(), [("pwm", 0), 5, *LEGAL], "1 GHz", "discharge-time", "a wire on EN"),
        (BOARDS["BD81A76EFV-M"], [*START, *LEGAL], "1 GHz", "sync-duty", "a wire on SYNC"),
        (
            BOARDS["BD81A76EFV-M"],
            [*START, ("sync", 0), *LEGAL],
            "2 MHz",
            "sync-duty",
            "a sample rate of 3.2 MHz",
        ),
        (
            generic(limits={"min_pulse_us": None}),
            [*START, *SHORT],
            "1 GHz",
            "short-on-time",
            "limits.min_pulse_us",
        ),
    ],
)
def test_a_rule_that_cannot_be_checked_is_listed(verify, board, steps, rate, rule, needs):
    found = verify(board, vcd(steps, rate))
    assert (found["status"], {"rule": rule, "needs": needs} in found["not_judged"]) == (0, True)


def test_each_rule_has_a_measurement_or_is_listed_with_what_it_needs(verify):
    def rules(steps):
        found = verify(GU, vcd(steps, "4 MHz"))
        assert {each["within"] for each in found["judged"]} == {"250 ns"}
        return (
            {each["rule"]: each["measured"] for each in found["judged"]},
            {each["rule"]: each["needs"] for each in found["not_judged"]},
        )

    measured, needs = rules([*START, *LEGAL])
    assert measured == {
        "short-on-time": "no pulse under 500.000 µs",
        "short-off-time": "no gap under 500.000 µs",
        "frequency": "cycles of 1.000 ms",
        "no-soft-start": "no low over 500.000 µs",
    }
    assert needs == {
        "pwm-on-rstb": "a whole reset",
        "start-order": "the end of a reset",
        "high-level": "an oscilloscope on a pin that is high",
    }
    measured, needs = rules([*START, *LEGAL, ("en", 0), 12_000, ("en", 1), 5, *LEGAL])
    assert measured["pwm-on-rstb"] == "resets of 12.000 ms"
    assert list(needs) == ["high-level"]


FAST = generic(limits={"min_frequency_hz": 5000}, pwm={"frequency_hz": 10_000})
SLOW, QUICK = pulses("pwm", 500, 500, 1), pulses("pwm", 50, 50, 1)


@pytest.mark.parametrize(
    ("steps", "status", "advice"),
    [
        ([*START, *SLOW * 2], 3, "capture 4.000 ms or more"),
        ([*START, *SLOW * 3], 3, "capture 4.000 ms or more"),
        ([*START, *SLOW * 4], 1, ""),
        ([*START, *QUICK * 9, *SLOW * 3], 3, "capture 4.000 ms or more"),
        ([*START, *SLOW * 2, *QUICK * 9], 3, "capture 4.000 ms or more"),
        ([*START, *QUICK * 9, *SLOW * 2, *QUICK * 9], 0, ""),
        ([*START, *QUICK], 3, "it has no whole cycle; capture two"),
        ([*START, *QUICK * 2], 0, ""),
        ([("en", 1), *QUICK * 2], 0, ""),
        ([("en", 1), *SLOW * 2], 3, "capture 4.000 ms or more"),
        ([("en", 1), *pulses("pwm", 10, 10, 2)], 3, "it has no whole cycle"),
    ],
    ids=range(11),
)
def test_the_frequency_passes_only_with_a_legal_cycle(verify, steps, status, advice):
    found = verify(FAST, vcd(steps))
    assert found["status"] == status
    assert advice in (found["unproven"] or "")


def sample_rows(step_us, gap_at=None):
    """Returns a CSV file with one row per sample, and a 100 µs gap before row `gap_at`."""
    counts = range((gap_at or 0) + 120)
    times_us = (step_us * count + 100 * (count >= (gap_at or len(counts))) for count in counts)
    rows = (f"{time_us:.2f},{count // 4 % 2}" for count, time_us in enumerate(times_us))
    return "\n".join(["Time [us],PWM", *rows])


def test_the_interval_between_rows_limits_the_resolution(verify):
    found = verify(generic(), sample_rows(12.4), rate_hz=24e6)
    assert found["status"] == 3
    assert found["sample_period_ns"] == 12_400


def test_missing_rows_late_in_the_file_limit_the_resolution(verify):
    limits = {"min_pulse_us": 5, "max_frequency_hz": None}
    assert verify(generic(limits=limits), sample_rows(2))["status"] == 0
    assert verify(generic(limits=limits), sample_rows(2, gap_at=50_000))["status"] == 3


def test_a_vcd_is_no_finer_than_its_time_scale(verify):
    text = vcd([("pwm", 0), 0.001, *pulses("pwm", 0.001, 0.009)], rate="").replace("1 ns", "10 us")
    assert verify(generic(), text)["status"] == 3


def test_the_command_exits_3_and_never_says_that_no_rule_is_broken(tmp_path):
    (capture := tmp_path / "flat.csv").write_text(table([*START, 8e6]))
    config = write_config(tmp_path / "board.toml", main=GU)
    result = command("ledbld", "verify", capture, "--config", config)
    assert (result.returncode, "No rule" in result.stdout) == (3, False)
    assert "Nothing is proved: PWMDRV has no whole pulse" in result.stdout


SUPPLIED = bd658x("BD6581GU", "pwmdrv", pins={"supply": {"line": "SUPPLY"}})


def test_a_pin_that_is_high_before_the_supply_is_a_violation(verify):
    steps = [("pwm", 0), ("en", 1), ("supply", 0), 50_000, ("supply", 1), 1000, *LEGAL]
    assert verify(SUPPLIED, vcd(steps))["broken"] == {"pin-without-supply": 1}


@pytest.mark.parametrize("order", [("en", "supply"), ("supply", "en")])
def test_two_edges_in_one_sample_may_have_come_in_either_order(verify, order):
    steps = [("supply", 1), *START, *LEGAL, *((pin, 0) for pin in order), 1000]
    assert verify(SUPPLIED, vcd(steps))["status"] == 0


def test_many_long_cycles_in_a_row_are_a_slow_pwm_whatever_their_lengths(verify):
    uneven = [*pulses("pwm", 500, 14_500, 1), *pulses("pwm", 500, 19_500, 1)]
    assert "frequency" in verify(bd81a76(), vcd([*START, *LEGAL, *uneven * 5, *LEGAL]))["broken"]
    assert verify(bd81a76(), vcd([*START, *LEGAL, *(uneven * 3 + LEGAL) * 2]))["status"] == 0


def test_the_other_dimming_pin_must_stay_high_under_the_pwm(verify):
    dip = [("pwm", 1), 200, ("pwmpow", 0), 5, ("pwmpow", 1), 295, ("pwm", 0), 500]
    assert verify(GU, vcd([("pwmpow", 1), *START, *dip, *LEGAL]))["broken"] == {"start-order": 1}


@pytest.mark.parametrize(("limits", "status"), [({}, 3), ({"limits": {"min_pulse_us": 5}}, 1)])
def test_a_kernel_panel_is_checked_against_its_limits(verify, limits, status):
    board = {"chip": "kernel"} | limits
    assert verify(board, vcd([*START, *SHORT]))["status"] == status
    assert verify(board, vcd([*START, *LEGAL[:4]]))["status"] == 3


def test_a_sync_that_stops_may_be_a_reset_if_en_has_no_wire(verify):
    cycle = [("pwm", 1), *pulses("sync", 1.667, 1.666, 30), ("pwm", 0)]
    steps = [("pwm", 0), ("sync", 0), 1, *(cycle + pulses("sync", 1.667, 1.666, 30)) * 4, 2000]
    board = BOARDS["BD81A76EFV-M"]
    found = verify(board, vcd(steps))
    assert found["status"] == 0
    assert {"rule": "sync-stopped", "needs": "a wire on EN"} in found["not_judged"]
    assert "sync-stopped" in verify(board, vcd([("en", 1), *steps]))["broken"]


def test_pulses_that_came_mostly_in_a_reset_get_advice_that_works(verify):
    steps = [("pwm", 0), ("en", 0), 10, *LEGAL, *LEGAL, ("en", 1), *LEGAL]
    assert "capture longer after the reset" in verify(bd81a76(), vcd(steps))["unproven"]
    assert verify(bd81a76(), vcd(steps + LEGAL * 2))["status"] == 0


def test_a_given_rate_does_not_stretch_a_file_that_states_its_own(verify):
    rows = "".join(f"{int(100 <= count % 1600 < 160)}\n" for count in range(8000))
    text = f"; Channels (1/8): PWM\n; Samplerate: 2 MHz\nlogic\n{rows}"
    assert verify(GU, text, rate_hz=1e6)["broken"] == {"short-on-time": 5}


def test_a_rate_that_follows_its_unit_is_not_read_as_hertz(verify):
    text = "Sample rate (MHz): 24\n" + table([("pwm", 0), 100, *LEGAL])
    assert verify(GU, text, rate_hz=24e6)["status"] == 0


def test_duplicate_rows_at_sigrok_packet_boundaries_do_not_lower_the_rate(verify):
    def level(count):
        return int(4000 <= count % 20_000 < 8000)

    kept = [each for each in range(200_000) if each % 40_000 in (0, 39_999) or not each % 4000]
    rows = "".join(f"{250 * (count + 1)},{level(count)}\n" for count in kept)
    text = f"; Channels (1/1): PWM\n; Samplerate: 4 MHz\nnanoseconds,logic\n{rows}"
    assert verify(GU, text)["status"] == 0


def test_identical_rows_all_count_in_level_detection(verify):
    cycle = [0] * 100 + [2.6, 2.3] + [1.8] * 398 + [0] * 500
    text = "CH1V,t0 =0,tInc = 2.5e-7\n" + "".join(f"{volts},,\n" for volts in cycle * 5)
    assert verify(bd81a76(), text, {"pwm": "CH1"})["broken"] == {"high-level": 1}


def test_a_reset_is_detected_on_a_wire_with_no_unit_and_a_different_offset(verify):
    rows = (
        f"{count / 4},{80 if count % 1000 > 500 else 20},{140 if 8000 < count < 8400 else 200}\n"
        for count in range(16_000)
    )
    assert "en-low-time" in verify(bd81a76(), "Time [us],PWM,EN\n" + "".join(rows))["broken"]


def test_a_low_above_the_input_high_threshold_is_a_violation(verify):
    rows = (f"{count},{3.3 if count % 800 > 400 else 1.45}\n" for count in range(4000))
    found = verify(GU, "Time [us],PWM [V]\n" + "".join(rows))
    assert found["broken"] == {"high-level": 1}
    assert "A low on PWMDRV is 1.45 V" in found["notes"][0]
