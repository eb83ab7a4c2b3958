"""Loading the configuration file: the examples, encodings, error messages and reloading."""

import codecs
import re
from dataclasses import asdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ledbld.config.errors import ConfigError
from ledbld.config.toml_file import read_tables
from ledbld.validation.figures import review
from ledbld.validation.load import load
from tests.support.boards import ANALOG, BOARDS, apart, bd81a76, bd658x, config_of, generic, merged
from tests.support.process import PROJECT
from tests.support.rig import Rig

EXAMPLES = sorted((PROJECT / "etc").glob("*.toml"))
CLEAN = (PROJECT / "etc/bd6583muv-a-pwmpow.toml").read_text()
GU = bd658x("BD6581GU", "pwmdrv")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_has_no_warning_and_turns_a_simulated_backlight_on(path):
    config = load(path)
    # Only the user can measure that voltage.
    assert [text for text in review(config, "main").warnings if "iset_v" not in text] == []
    rig = Rig(read_tables(path)["panel"]["main"])
    rig.advance(2000)
    assert (rig.panel.state, rig.chip.violations) == ("on", {})
    assert rig.current_ma > 0


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            bd658x("BD6581GU", "pwmpow", pwm={"frequency_hz": 1001}),
            "pwm.frequency_hz: found 1001, but PWMPOW of the BD6581GU takes 100 to 1000 Hz; choose",
        ),
        (bd81a76(pwm={"frequency_hz": 25_000}), "pwm.frequency_hz: .* 100 to 20000 Hz"),
        (bd81a76(pwm={"min_frequency_hz": 99}), "pwm.min_frequency_hz: found 99; use from 100"),
        (bd81a76(pwm={"resolution_ns": 6e6}), "pwm.resolution_ns: a counter this coarse"),
        (generic(pwm={"frequency_hz": 30_000}), "pwm.frequency_hz: .* 100 to 25000 Hz"),
        (generic(limits={"max_frequency_hz": 50}), "limits: min_frequency_hz is 100"),
        (generic(limits={"min_pulse_us": 6000}), "limits: two pulses"),
        (generic(pins={"en": "tied-low"}), "pins.en: has no effect"),
        (generic(board={"strings": 2}), "board.strings: there is no design review"),
        (bd81a76(limits={}), "limits: does not apply"),
        (merged(GU, {"board": {"strings": 4, "channels_per_string": 2}}), "board.strings: needs 8"),
        (bd81a76(pwm=None), "pwm: missing; add the table"),
        (
            bd658x("BD6581GU", "pwmdrv", "tied-high"),
            "pins.failsel: FAILSEL high cannot be used with PWMDRV dimming; hold FAILSEL low",
        ),
        (bd658x("BD6581GU", "pwmdrv", "LINE", latch_faults=True), "latch_faults: FAILSEL high"),
        (merged(GU, {"pins": {"rstb": "tied-high"}}), "pins.rstb: cannot be tied off"),
        (bd81a76(timing={"pwm_delay_ms": 70}), "timing.pwm_delay_ms: .* use 69 or less"),
        (
            bd658x(
                "BD6581GU",
                "pwmpow",
                "tied-high",
                pwm={"frequency_hz": 125},
                timing={"pwm_delay_ms": 5},
            ),
            "timing.pwm_delay_ms: .* use 2 or less",
        ),
        (merged(GU, {"board": {"ambient_c": 105}}), "board.ambient_c: .* use -30 to 85"),
        (bd81a76(pins={"en": None}), "pins.en: missing"),
        (bd81a76(pins={"fail2": "FAIL1"}), "pins.fail2: .* already used by panel.main.pins.fail1"),
        (bd81a76(pins={"fail": "X"}), r"pins.fail: .* no such pin; did you mean fail1\?"),
        (bd81a76(pins={"en": {"line": 3}}), "pins.en: a line number needs its chip"),
        (
            bd81a76(pwm={"frequncy_hz": 1}),
            r"pwm.frequncy_hz: unknown key; did you mean frequency_hz",
        ),
        (bd81a76(recovry={}), r"recovry: unknown key; did you mean recovery\?"),
        (bd81a76(board={"riseth_kohm": 24}), r"board.riseth_kohm: .* did you mean riset_kohm\?"),
        (bd81a76(board={"riset_kohm": 40}), "board.riset_kohm: found 40, .* use 41 to 250"),
        (bd81a76(board={"strings": 3}), "board.strings: LEDEN1 and LEDEN2"),
        (bd81a76(chip="BD81A44EFV-M"), r"chip: unknown part 'BD81A44EFV-M'; [^?]* use generic"),
        (bd81a76(chip="BD6586MUV"), r"chip: unknown part 'BD6586MUV'; [^?]* use generic"),
        (bd81a76(chip="BD81A76EFV-ME2"), r"chip: .*did you mean BD81A76EFV-M\?"),
        (bd81a76(chip="genric"), r"chip: .*did you mean generic\?"),
        (bd81a76(chip="BD81A76"), r"chip: unknown part 'BD81A76'; did you mean BD81A76EFV-M\?"),
        (bd81a76(dimming="pwmdrv"), "dimming: does not apply"),
        (merged(GU, {"dimming": None}), "dimming: missing"),
        (merged(GU, {"pins": {"pwmpow": "tied-low"}}), "pins.pwmpow: keeps the LEDs off"),
        (merged(GU, {"board": {"topology": "buck"}}), "board.topology: .* allows boost"),
        (
            merged(GU, {"analog": ANALOG | {"max_current_ma": 26}}),
            "analog.max_current_ma: .* 25 mA",
        ),
        (
            merged(BOARDS["BD81A76EFV-M"], {"sync": {"frequency_hz": 370_000}}),
            "sync.frequency_hz: .* use 240000 to 360000",
        ),
        (bd81a76(brightness={"max": 65_536}), "brightness.max: found 65536; use 65535 or less"),
        (bd81a76(brightness={"curve": [[0, 0], [100, 90]]}), "brightness.curve: .* must run from"),
        (bd81a76(idle={"dim_s": 9, "off_s": 5}), "idle: off_s counts from the last input"),
    ],
)
def test_an_error_gives_file_key_limit_and_fix(table, message):
    with pytest.raises(ConfigError, match=f"^test.toml: panel.main.{message}"):
        config_of(main=table)


def test_panels_cannot_share_a_channel_or_a_path_or_be_too_many():
    rear = merged(apart(GU, "rear"), {"pwm": {"chip": "pwm"}})
    with pytest.raises(ConfigError, match=r"panel.rear.pwm: .* already used by panel.main.pwm"):
        config_of(main=GU, rear=rear)
    with pytest.raises(ConfigError, match=r"panel.a_b: the D-Bus path"):
        config_of(**{name: apart(GU, name) for name in ("a-b", "a_b")})
    with pytest.raises(ConfigError, match="has too many entries; the limit is 16"):
        config_of(**{f"p{n}": apart(GU, n) for n in range(17)})


@pytest.fixture
def load_bytes(tmp_path):
    def load_(data):
        (tmp_path / "board.toml").write_bytes(data)
        return load(tmp_path / "board.toml")

    return load_


SAVED_AS = {
    "utf-8 with a bom": CLEAN.encode("utf-8-sig"),
    "dots in a comment": f"# {'a.' * 50} it's\n{CLEAN}".encode(),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 with no bom": CLEAN.encode("utf-16-le"),
    "latin-1": f"# 50 µs\n{CLEAN}".encode("latin-1"),
    "case": CLEAN.replace("BD6583MUV-A", "bd6583muv-a")
    .replace('"pwmpow"', '"PWMPOW"')
    .replace('"tied-high"', '"Tied-High"')
    .replace('"cie1931"', '"CIE1931"')
    .encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_encoding_line_endings_and_case_do_not_change_the_result(load_bytes, form):
    assert load_bytes(SAVED_AS[form]) == load_bytes(CLEAN.encode())


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("1,5", r"at line 10, .* a comma is ambiguous"),
        ("2 kHz", r"at line 10, .* write a plain number"),
        ('"2 kHz"', r"panel.main.pwm.frequency_hz: found '2 kHz'; write a plain number"),
        ("nan", r"panel.main.pwm.frequency_hz: found nan; write a finite number"),
        ("true", r"panel.main.pwm.frequency_hz: found True; write a plain number"),
    ],
)
def test_a_malformed_number_is_reported_with_location_and_cause(load_bytes, value, message):
    with pytest.raises(ConfigError, match=message):
        load_bytes(CLEAN.replace("frequency_hz = 1000", f"frequency_hz = {value}").encode())


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no panel is configured"),
        (f"```toml\n{CLEAN}```".encode(), "remove the Markdown fence"),
        (b"#" * 300_000, "over the limit of 256 KiB"),
        (CLEAN.replace("BL_RSTB", "BL_µ").encode("latin-1"), "pins.rstb: is not UTF-8"),
        (b"a = " + b"[" * 50_000, "correct the TOML"),
    ],
    ids=range(5),
)
def test_an_unusable_file_is_rejected_with_the_cause(load_bytes, data, message):
    with pytest.raises(ConfigError, match=message):
        load_bytes(data)


def as_table(config):
    """Converts a configuration back to a table, with every default written out."""

    def stated(pairs):
        return {key.rstrip("_"): value for key, value in pairs if value is not None}

    return asdict(config, dict_factory=stated)


def key_paths(table, prefix=()):
    for key, value in table.items():
        yield (*prefix, key)
        if isinstance(value, dict):
            yield from key_paths(value, (*prefix, key))


ODD_VALUES = [0, -1, 1, 0.5, 1e-9, 1e9, 10**30, "", "x", "tied-low", True, [], [[1]], {}, {"x": 1}]


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
@given(data=st.data())
def test_any_value_for_any_key_works_or_is_rejected_clearly(path, data):
    table = as_table(load(path).panel["main"])
    change = data.draw(st.sampled_from(ODD_VALUES))
    for key in reversed(data.draw(st.sampled_from(list(key_paths(table))))):
        change = {key: change}
    try:
        config = config_of(main=merged(table, change))
    except ConfigError as error:
        message = str(error)
    else:
        # A kernel backlight device has no dimming range until the daemon opens it.
        assert review(config, "main").figures.get("dimming_range", 1) >= 1
        return
    assert re.match(r"test.toml: panel.main\S*: \w", message)


def test_a_reload_applies_what_it_can_and_lists_the_other_keys():
    changes = {"brightness": {"max": 50, "curve": "linear"}, "pwm": {"frequency_hz": 500}}
    loaded = config_of(main=merged(GU, changes), rear=apart(GU, "rear"))
    rig = Rig(GU)
    assert rig.daemon.reload(loaded) == [
        "panel.rear",
        "panel.main.pwm",
        "panel.main.brightness.max",
    ]
    assert (rig.panel.max_level, rig.panel.waveform) == (1000, (1_000_000, 619_620))
    assert rig.daemon.reload(rig.config) == []


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ("[panel.main.night]\nfrom = 22:00", 'in quotes: "22:00"'),
        ("[idle]\noff_s = 9", "write it as panel.main.idle"),
        ("[panel.idle]\noff_s = 9", r"write \[panel.main.idle\]"),
    ],
)
def test_a_common_mistake_in_an_added_table_is_reported_with_its_fix(tmp_path, text, fix):
    (path := tmp_path / "board.toml").write_text(f'[panel.main]\nchip = "kernel"\n{text}\n')
    with pytest.raises(ConfigError, match=fix):
        load(path)
