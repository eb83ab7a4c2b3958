"""Each variant of a capture format gives the same result, or an error that names the cause."""

import random
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ledbld.bringup.capture import formats, reader, sigrok
from ledbld.bringup.capture.formats import open_capture
from ledbld.cli.common import CommandError
from tests.support.boards import bd81a76, bd658x, generic
from tests.support.captures import SCOPES, changes, pulses, scope, scope_wires, session, table, vcd
from tests.support.thorough import share_of

GU = bd658x("BD6581GU", "pwmdrv")
STEPS = [("pwm", 0), ("en", 1), 100, *pulses("pwm", 60, 940, 2), *pulses("pwm", 44, 956, 2)]
RESULT = {"pulses": 4, "shortest_on_ns": 44_000, "shortest_off_ns": 940_000}
RESULT |= {"broken": {"short-on-time": 2}}


def result(found):
    return {key: found[key] for key in RESULT}


def commas(text):
    return text.replace(".", ",")


TEXT_FORMS = {
    "clean": table,
    "vcd": vcd,
    "quoted decimal commas": lambda steps: commas(
        table(steps, "Time [s],Channel 0,{names}", '"{s:.9f}",1,{levels}')
    ),
    "semicolons": lambda steps: commas(table(steps, "Zeit [s];{names}", "{s:.9f};{levels}", ";")),
    "unit in each field": lambda steps: table(steps, "Times;{names}", "{ms:.6f} ms;{levels}", ";"),
    "whole microseconds": lambda steps: table(steps, "Time [us],{names}", "{us:.0f},{levels}"),
    "sec": lambda steps: table(steps, "Time [sec],{names}"),
    "t/µs": lambda steps: table(steps, "t/µs,{names}", "{us},{levels}"),
    "time_ns": lambda steps: table(steps, "time_ns,{names}", "{ns},{levels}"),
    "milliseconds": lambda steps: table(steps, "Time (milliseconds),{names}", "{ms},{levels}"),
    "unix time": lambda steps: table(steps, row="179000000{s:.9f},{levels}"),
    "comments": lambda steps: table(
        steps, "#An analyser\n#Sample rate: 1e+06Hz\n\nTime (s),{names}"
    ),
    "title": lambda steps: table(steps, "Panel 3, after the repair\n\nTime [s],{names}"),
    "heading as a comment": lambda steps: table(steps, "# Time [s],{names}"),
    "sep=": lambda steps: table(steps, "sep=;\nTime [s];{names}", "{s:.9f};{levels}", ";"),
    "index": lambda steps: table(steps, ",Time [s],{names}", "{count},{s:.9f},{levels}"),
    "named index": lambda steps: table(steps, "No.,Time [s],{names}", "{count},{s:.9f},{levels}"),
    "time last": lambda steps: table(steps, "{names},Time [s]", "{levels},{s:.9f}"),
    "line of units": lambda steps: table(steps, "Time,{names}\nms,-,-", "{ms},{levels}"),
    "vcd with a string": lambda steps: (
        vcd(steps)
        .replace("$enddef", '$var string 1 " state $end $var real 1 % v $end $enddef')
        .replace("#0\n", '#0\nsIDLE "\nr1.5 %\n', 1)
    ),
    "vcd from vhdl": lambda steps: (
        vcd(steps)
        .replace("$enddef", '$var reg 1 " other $end $enddef')
        .replace("#0\n", '#0\nU"\nW"\n-"\n', 1)
    ),
    "vcd with the name twice": lambda steps: vcd(steps).replace(
        "$enddef", '$scope module dut $end $var reg 1 " pwm $end $upscope $end $enddef'
    ),
}


@pytest.mark.parametrize("rate_hz", [None, 24e6])
@pytest.mark.parametrize("form", TEXT_FORMS)
def test_each_format_variant_gives_the_same_result(verify, form, rate_hz):
    assert result(verify(GU, TEXT_FORMS[form](STEPS), rate_hz=rate_hz)) == RESULT


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le", "utf-32"])
def test_a_micro_sign_in_any_encoding(verify, encoding):
    assert result(verify(GU, TEXT_FORMS["t/µs"](STEPS).encode(encoding))) == RESULT


@pytest.mark.parametrize("rate_hz", [None, 24e6])
@pytest.mark.parametrize(
    ("capture", "message"),
    [
        (commas(table(STEPS)), "line 2: the row has 4 fields, and the heading has 3"),
        (table(STEPS, "Time,{names}", "{us:.0f},{levels}"), "'Time' has no known unit"),
        (table(STEPS, "Time [ticks],{names}"), "'Time .ticks.' has no known unit"),
        (table(STEPS, "Tempo,{names}"), "'Tempo' seems to hold times"),
        (table(STEPS, "Time [us],{names}", '"{us:,.0f}",{levels}'), "thousands or decimals"),
        (table(STEPS, "Time [s],PWM,PWM"), "two wires are called 'pwm'"),
        (table(STEPS).replace("0.000000000", "NaN"), "line 2: 'NaN' is not a valid time"),
        (table(STEPS, "").lstrip(), "it has no heading"),
        (session(STEPS, 1000, method=zipfile.ZIP_LZMA), "a way that sigrok does not use"),
        (session(STEPS, 1000, first_member="other"), "a part of its samples is missing"),
        (session(STEPS, 1000).replace(b"metadata", b"meta.txt"), "not a sigrok file"),
    ],
    ids=range(11),
)
def test_an_ambiguous_or_unsupported_file_is_rejected(verify, capture, message, rate_hz):
    with pytest.raises(CommandError, match=message):
        verify(GU, capture, rate_hz=rate_hz)


def test_corrupt_samples_are_detected(verify):
    whole = session(STEPS, 1000, method=zipfile.ZIP_STORED)
    with pytest.raises(CommandError, match="a damaged sigrok file"):
        verify(GU, whole[:2000] + bytes([whole[2000] ^ 1]) + whole[2001:])


@pytest.mark.parametrize(
    ("module", "capture"),
    [(formats, table(STEPS)), (reader, table(STEPS)), (sigrok, session(STEPS, 1000))],
    ids=["file", "pipe", "unpacked"],
)
def test_a_capture_over_the_size_limit_is_rejected(verify, monkeypatch, module, capture):
    monkeypatch.setattr(module, "MAX_BYTES", 100)
    with pytest.raises(CommandError, match="more than 4 GiB"):
        verify(GU, capture)


def channel_names(make):
    return dict(zip(("pwm", "en"), scope_wires(make), strict=True))


@pytest.mark.parametrize("make", SCOPES)
def test_an_oscilloscopes_file_with_noise(verify, make):
    rng = random.Random(0)
    capture = scope(make, STEPS, 2000, lambda _, level: 3.3 * level + rng.uniform(-0.2, 0.2))
    found = verify(GU, capture, channel_names(make))
    assert (result(found), found["sample_period_ns"]) == (RESULT, 2000)
    assert found["voltages"]["pwmdrv"]["threshold_v"] == pytest.approx(1.65, abs=0.1)


def with_samples(*volts):
    """Returns a CSV file with one legal pulse followed by these samples."""
    samples = [*[0] * 100, *[3.3] * 100, *[0] * 100, *volts, *[0] * 100]
    rows = (f"{count},{value}" for count, value in enumerate(samples))
    return "\n".join(["Time (us),PWM (V)", *rows])


def test_hysteresis_counts_a_noisy_edge_once(verify):
    found = verify(GU, with_samples(1.5, 1.8, 1.5, 1.8, *[3.3] * 100, 1.5, 1.8, 1.5))
    assert (found["status"], found["pulses"]) == (0, 2)


def test_a_lower_threshold_shows_a_runt_pulse(verify):
    assert verify(GU, with_samples(1.2, 1.2))["broken"] == {}
    assert verify(GU, with_samples(1.2, 1.2), threshold_v=0.7)["broken"] == {"short-on-time": 1}


@pytest.mark.parametrize(
    ("board", "high_v", "weak"),
    [
        (GU, 1.8, ["RSTB"]),
        (GU, 0.33, ["PWMDRV"]),
        (bd81a76(), 1.8, ["PWM", "EN"]),
        (bd81a76(), 2.5, []),
        (generic(), 1.8, []),
    ],
)
def test_a_high_under_the_chips_input_threshold(verify, board, high_v, weak):
    steps = [*STEPS[:3], *pulses("pwm", 60, 60)]
    capture = scope("keysight", steps, 100, lambda _, level: high_v * level)
    found = verify(board, capture, channel_names("keysight"))
    assert [note.split()[3] for note in found["notes"]] == weak
    assert found["broken"] == ({"high-level": len(weak)} if weak else {})


def test_a_threshold_for_a_digital_file_is_rejected(verify):
    with pytest.raises(CommandError, match="leave out --threshold"):
        verify(GU, vcd(STEPS), threshold_v=1.5)


def edges(found):
    """Returns the set of level changes, without repeated levels and the end marker."""
    levels, kept = {}, set()
    for time_ns, wire, level in found:
        if wire and levels.get(wire) != bool(level):
            kept.add((time_ns, wire, bool(level)))
            levels[wire] = bool(level)
    return kept


@settings(max_examples=share_of(20))
@given(toggles=st.lists(st.tuples(st.sampled_from(["pwm", "en"]), st.integers(1, 60)), max_size=30))
def test_a_random_waveform_is_read_back_from_each_format(tmp_path, toggles):
    steps, levels = [("pwm", 0), ("en", 1), 5], {"pwm": 0, "en": 1}
    for wire, wait_us in toggles:
        levels[wire] ^= 1
        steps += [(wire, levels[wire]), wait_us]
    captures = [(write(steps).encode(), ("PWM", "EN")) for write in TEXT_FORMS.values()]
    captures += [(scope(make, steps, 1000).encode(), scope_wires(make)) for make in SCOPES]
    captures += [(session(steps, 250, (9, 3)), ("PWM", "EN"))]
    for content, names in captures:
        (path := tmp_path / "capture").write_bytes(content)
        with open_capture(path, None, None, lambda share: None) as capture:
            by_name = {str(wire): wire for wire in capture.wires}
            pins = {by_name[name]: pin for name, pin in zip(names, levels, strict=True)}
            found = edges(capture.changes(pins))
        began_ns = min(found)[0]
        assert {(ns - began_ns, *rest) for ns, *rest in found} == edges(changes(steps)), content[
            :99
        ]
