"""Following the advice in each error of `ledbld verify` leads to the correct result."""

import gzip
import re
import subprocess

import pytest

from ledbld.cli.common import CommandError
from tests.support.boards import generic
from tests.support.captures import pulses, sampled, session, table, vcd

STEPS = [("pwm", 0), 4, *pulses("pwm", 50, 50, 6)]
LEVELS = [level for (level,) in sampled(STEPS, 500)[1]]
VCD, CSV = vcd(STEPS), table(STEPS)


def csv_file(heading, row):
    """Returns a CSV file of the test waveform, with `row` as the format of each sample."""
    rows = (
        row.format(
            n=n, s=n / 2e6, us=n / 2, down=(len(LEVELS) - n) / 2, bit=bit, mv=20 + 3340 * bit
        )
        for n, bit in enumerate(LEVELS)
    )
    return "\n".join([*heading.splitlines(), *rows, ""])


def columns(time, pwm, unit="s", separator=","):
    """Returns an edit that keeps two columns, under the heading that the error suggests."""

    def edit(text, message):
        heading = re.search(r'under the one line "(.*?)"', message)[1].replace("[s]", f"[{unit}]")
        rows = (line.split(separator) for line in text.splitlines() if line[0].isdigit())
        return "\n".join([heading, *(f"{row[time]},{row[pwm]}" for row in rows)])

    return edit


def only_the_pwm(text, message):
    rows = (line.split(",")[1] for line in text.splitlines() if line[0].isdigit())
    return "\n".join([re.search(r'under the one line "(.*?)"', message)[1], *rows])


def without_the_line(text, message, to_the_end=False):
    number, lines = int(re.search(r"line (\d+):", message)[1]), text.splitlines()
    return "\n".join(lines[: number - 1] + lines[number:] * (not to_the_end))


def sorted_by_time(text, _):
    heading, *rows = text.splitlines()
    return "\n".join([heading, *sorted(rows, key=lambda row: float(row.split(",")[1]))])


def extract_bit_1(text, message):
    """Replaces a column of bytes with its bit 1, under the heading that the error suggests."""
    name = re.search(r'headed "(.*?)"', message)[1]
    bits = re.sub(r"(?m)(?<=,)(0x\w+|\d+)(?=,$)", lambda byte: str(int(byte[0], 0) >> 1 & 1), text)
    return bits.replace("D7-D0", name)


def replacing(old, new):
    return lambda text, _: text.replace(old, new)


def unchanged(text, _):
    return text


RIGOL = "X,{},Start,Increment,\nSequence,{},0,{}"
PIN, RATE = {"named": {"pwm": "CH1"}}, {"rate_hz": 2e6}
BYTES = {"named": {"pwm": "D7-D0"}}
# The capture, the initial options, the expected advice, the edit, and the options for the retry.
CASES = {
    "comments for a heading": (
        csv_file("#timebase=8(ps)\n,#voltbase=5(uV)\n#size=1300", "{s:.5E},{mv}.000"),
        *({}, "keep only the time", columns(0, 1), {}),
    ),
    "no heading": (csv_file("", "{us},{mv}"), {}, "keep only", columns(0, 1, "us"), {}),
    "spaces": (csv_file("t ch1", "{s:.7f}  {mv}"), {}, "spaces", columns(0, 1, separator=None), {}),
    "a long title": (
        csv_file("Setting,On\n" * 400, "{s:.7f},{mv}"),
        {},
        "keep only",
        columns(0, 1),
        {},
    ),
    "two times": (
        csv_file("Time [s],A,Time [s],PWM", "{s:.7f},0,{s:.7f},{bit}"),
        *({}, "keep only", columns(2, 3), {}),
    ),
    "no unit": (
        csv_file("Time,PWM", "{us},{bit}"),
        *({}, "with ms, us or ns", replacing("Time", "Time [us]"), {}),
    ),
    "no step": (
        csv_file(RIGOL.format("CH1", "Volt", "?"), "{n},{bit},"),
        PIN,
        "give --sample-rate",
        only_the_pwm,
        RATE,
    ),
    "no times": (
        csv_file("Length,1300,\nCH1,", "{mv},"),
        PIN,
        "give --sample-rate",
        unchanged,
        PIN | RATE,
    ),
    "no name": (
        csv_file("Time [s],CH1", "{s:.7f},{bit}"),
        {},
        "add --pin pwm=WIRE, with one of CH1",
        unchanged,
        PIN,
    ),
    "time counts down": (
        csv_file("#,Time(us),CH1(mV)", "{n},{down},{mv}"),
        *(PIN, "sort the rows by their time", sorted_by_time, PIN),
    ),
    "bytes": (
        csv_file(RIGOL.format("D7-D0", "", 5e-7), "{n},0x0{bit}{bit},").replace("0x011", "0x02"),
        *(BYTES, "holds bytes", extract_bit_1, {}),
    ),
    "bytes that are called volts": (
        csv_file(RIGOL.format("D7-D0", "Volt", 5e-7), "{n},6{bit},").replace(",61,", ",62,"),
        *(BYTES, "holds bytes", extract_bit_1, {}),
    ),
    "a unit in each field": (
        csv_file("Time [s],PWM", "{s:.7f},{mv}mV"),
        *({}, "only plain numbers", replacing("mV", ""), {}),
    ),
    "the same, with a threshold": (
        csv_file("Time [s],PWM", "{s:.7f},{mv}mV"),
        *({"threshold_v": 1600}, "move any unit", replacing("mV", ""), {"threshold_v": 1600}),
    ),
    "a late voltage": (
        csv_file("Time [s],PWM", "{s:.7f},{bit}") + "0.0006040,0.1",
        *({}, "give --threshold", unchanged, {"threshold_v": 0.5}),
    ),
    "decimal commas": (
        CSV.replace(".", ","),
        *({}, "write them with points", lambda text, _: re.sub(r"(?m)^0,", "0.", text), {}),
    ),
    "thousands": (
        table(STEPS, "Time [ns],{names}", '"{ns:,}",{levels}'),
        *(
            {},
            "no other mark",
            lambda text, _: re.sub(r'"(.*)"', lambda m: m[1].replace(",", ""), text),
            {},
        ),
    ),
    "a footer": (CSV + "End of file,1\n", {}, "delete it", without_the_line, {}),
    "a row that is cut": (CSV + "0.7", {}, "delete it", without_the_line, {}),
    "a second capture": (
        CSV + CSV.partition("\n")[2].replace(",0", ",1"),
        *({}, "delete them from this one on", lambda *both: without_the_line(*both, True), {}),
    ),
    "two of one name": (
        table([("pwm", 0), ("other", 0), *STEPS], "Time [s],PWM,PWM"),
        *({}, "rename one", replacing("PWM,PWM", "PWM,B"), {}),
    ),
    "no time scale": (
        VCD.replace("$timescale 1 ns $end", ""),
        *({}, "begin the file", lambda text, err: re.search('"(.*)"', err)[1] + "\n" + text, {}),
    ),
    "a bad time scale": (
        VCD.replace("1 ns", "1 tick"),
        {},
        "such as 1 ns",
        replacing("tick", "ns"),
        {},
    ),
    "no end of the header": (
        VCD.replace("$enddefinitions $end", ""),
        *({}, "after the last", replacing("PWM $end", "PWM $end $enddefinitions $end"), {}),
    ),
    "a stray word": (VCD + "\n1other", {}, "delete it", without_the_line, {}),
    "compressed": (
        gzip.compress(CSV.encode()),
        {},
        "gunzip",
        lambda data, _: gzip.decompress(data),
        {},
    ),
    "a rate in MHz": (session(STEPS, 500), {"rate_hz": 2}, "in hertz", unchanged, RATE),
}


def assert_correct_result(found):
    assert found["status"] == 0
    assert (found["shortest_on_ns"], found["shortest_off_ns"]) == (50_000, 50_000)


@pytest.mark.parametrize(
    ("capture", "options", "advice", "edit", "then"), CASES.values(), ids=CASES
)
def test_following_the_advice_fixes_the_error(verify, capture, options, advice, edit, then):
    with pytest.raises(CommandError, match=advice) as error:
        verify(generic(), capture, **options)
    assert_correct_result(verify(generic(), edit(capture, str(error.value)), **then))


def test_sigroks_analog_channels_can_be_exported_as_csv(verify, tmp_path):
    (tmp_path / "raw").write_bytes(bytes(20 + 200 * level for level in LEVELS))
    source = "raw_analog:samplerate=2000000:format=U8"
    sigrok = ["sigrok-cli", "-i", tmp_path / "raw", "-I", source]
    subprocess.run([*sigrok, "-o", tmp_path / "analog.sr"], check=True)
    with pytest.raises(CommandError, match="export its analog channels as CSV"):
        verify(generic(), tmp_path / "analog.sr", **PIN)
    exported = subprocess.check_output(["sigrok-cli", "-i", tmp_path / "analog.sr", "-O", "csv"])
    assert_correct_result(verify(generic(), exported, **PIN))
