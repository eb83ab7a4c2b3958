"""`ledbld verify` exits 0 only when it has proved something."""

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
def test_a_sigrok_file_is_read_from_the_channels_that_it_names(judged, probes):
    found = judged(GU, session([*START, *SHORT], 125, probes))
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
def test_a_capture_that_proves_nothing_gets_the_likely_cause(judged, board, steps, cause):
    found = judged(board, table(steps))
    assert found["status"] == 3
    assert re.search(cause, found["unproven"])


def test_an_enable_that_is_active_low_is_judged_once_it_is_inverted(judged):
    found = judged(ACTIVE_LOW, table([*START, ("en", 0), 500, *SHORT]), inverted=["en"])
    assert found["broken"] == {"short-on-time": 6}


def test_an_en_of_another_module_is_not_taken_for_the_chips(judged):
    wires = "$var wire 1 pwm PWM $end", "$var wire 1 en EN $end"
    text = vcd([("pwm", 0), ("en", 0), 5, *SHORT])
    text = text.replace(wires[0], f"$scope module tb $end {wires[0]} $scope module fifo $end")
    assert judged(generic(), text)["broken"] == {"short-on-time": 6}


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
def test_a_rate_that_cannot_show_a_short_pulse_proves_nothing(judged, board, rate, on_us, needed):
    found = judged(board, vcd([*START, *pulses("pwm", on_us, 1000)], rate))
    assert found["status"] == (3 if needed else 0)
    assert not needed or f"sample at {needed} or more" in found["unproven"]


def test_a_slow_rate_that_the_file_does_not_state_shows_in_its_edges(judged):
    steps = [step for off_us in (980, 1000, 980) for step in pulses("pwm", 60, off_us)]
    found = judged(GU, table([*START, *steps]))
    assert (found["status"], found["sample_period_ns"]) == (3, 20_000)


def test_a_given_rate_cannot_be_better_than_the_files_own(judged):
    found = judged(generic(), vcd([*START, *LEGAL], "100 kHz"), rate_hz=24e6)
    assert (found["status"], found["sample_period_ns"]) == (3, 10_000)


def test_a_rate_that_the_edges_contradict_is_refused(judged):
    with pytest.raises(CommandError, match=r"not sampled at 24 Hz.* 24e6"):
        judged(GU, table([*START, *SHORT]), rate_hz=24)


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
def test_a_rule_that_cannot_be_judged_is_named(judged, board, steps, rate, rule, needs):
    found = judged(board, vcd(steps, rate))
    assert (found["status"], {"rule": rule, "needs": needs} in found["not_judged"]) == (0, True)


def test_with_every_wire_no_rule_is_left_out(judged):
    assert judged(GU, vcd([*START, *LEGAL]))["not_judged"] == []


def test_the_command_exits_3_and_never_says_that_no_rule_is_broken(tmp_path):
    (capture := tmp_path / "flat.csv").write_text(table([*START, 8e6]))
    config = write_config(tmp_path / "board.toml", main=GU)
    result = command("ledbld", "verify", capture, "--config", config)
    assert (result.returncode, "No rule" in result.stdout) == (3, False)
    assert "Nothing is proved: PWMDRV has no whole pulse" in result.stdout
