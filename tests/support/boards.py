"""Boards as configuration tables: every chip in every mode."""

import json
import tomllib
from itertools import cycle
from pathlib import Path

from ledbld.backend.sim.pwm.models import MODELS
from ledbld.validation.load import validate
from tests.support.controllers import FOR_EVERY_CHIP, NO_OFF_IF_INVERTED


def merged(table, changes):
    """Returns `table` with `changes` merged in recursively. A value of None removes its key."""
    result = dict(table)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, dict) and isinstance(result.get(key), dict):
            result[key] = merged(result[key], value)
        else:
            result[key] = value
    return result


def bd658x(chip, dimming, failsel="tied-low", /, **changes):
    table = {
        "chip": chip,
        "dimming": dimming,
        "pwm": {"chip": "pwm", "frequency_hz": 1000},
        "pins": {"rstb": "RSTB", "failsel": failsel, "fault": "FAULT"},
    }
    return merged(table, changes)


def bd81a76(**changes):
    table = {
        "chip": "BD81A76EFV-M",
        "pwm": {"chip": "pwm", "frequency_hz": 1000},
        "pins": {"en": "EN", "fail1": "FAIL1", "fail2": "FAIL2"},
    }
    return merged(table, changes)


def generic(**changes):
    table = {
        "chip": "generic",
        "limits": {"min_pulse_us": 5, "min_frequency_hz": 100, "max_frequency_hz": 25_000},
        "pwm": {"chip": "pwm", "frequency_hz": 1000},
        "pins": {"en": "EN", "fault": "FAULT"},
    }
    return merged(table, changes)


def kernel(**changes):
    return merged({"chip": "kernel", "pins": {"fault": "FAULT"}}, changes)


def stretching(frequency_hz=1250, **more):
    """Returns `[pwm]` keys that let the lowest and highest levels use down to 100 Hz."""
    return {"frequency_hz": frequency_hz, "min_frequency_hz": 100, **more}


def apart(table, name):
    """Returns the same board with its own GPIO lines and PWM chip, for use as a second panel."""
    pins = {role: f"{pin}-{name}" for role, pin in table["pins"].items() if "tied" not in pin}
    return merged(table, {"pins": pins, "pwm": {"chip": f"pwm-{name}"}})


def on_controller(pin, controller, clock_hz=None, **pwm):
    """Returns a board for one of `DIMMING_PINS` that stretches from `usual_hz` to 100 Hz."""
    pwm = stretching(pin.usual_hz, controller=controller, clock_hz=clock_hz) | pwm
    failsel = "tied-high" if pin.dimming == "pwmpow" else "tied-low"
    return bd658x(pin.chip, pin.dimming, failsel, pwm=pwm) if pin.dimming else bd81a76(pwm=pwm)


ANALOG = {"device": "dac", "step_mv": 0.8057, "series_kohm": 24, "ground_kohm": 470, "iset_v": 0.6}
VOUT = {"device": "adc", "divider_ratio": 16, "min_v": 27, "max_v": 38}
BOARDS = {
    "BD6581GU-pwmdrv": bd658x("BD6581GU", "pwmdrv", pwm=stretching(), pins={"pwmpow": "POW"}),
    "BD6581GU-pwmpow": bd658x(
        "BD6581GU",
        "pwmpow",
        "FAILSEL",
        latch_faults=True,
        pwm=stretching(1000, min_frequency_hz=130, resolution_ns=52.083),
        pins={"supply": "VBAT", "pwmdrv": "DRV"},
        timing={"supply_off_ms": 5, "pwm_delay_ms": 2},
    ),
    "BD6583MUV-A-pwmdrv": bd658x(
        "BD6583MUV-A", "pwmdrv", pwm=stretching(10_000, inverted=True, resolution_ns=3000)
    ),
    "BD6583MUV-A-pwmpow": bd658x(
        "BD6583MUV-A", "pwmpow", "tied-high", pins={"fault": None}, vout=VOUT
    ),
    "BD6583MUV-A-hybrid": bd658x("BD6583MUV-A", "pwmdrv", pwm=stretching(), analog=ANALOG),
    "BD6581GU-analog": merged(
        bd658x("BD6581GU", None, "tied-high", pwm=None, analog=ANALOG), {"dimming": None}
    ),
    "BD81A76EFV-M": bd81a76(
        pwm=stretching(20_000),
        pins={"supply": "VCC", "leden1": "LEDEN1", "leden2": "LEDEN2"},
        sync={"chip": "clock", "frequency_hz": 320_000},
        board={"rrt_kohm": 27, "strings": 4, "cout_uf": 100},
    ),
    "generic": generic(pwm=stretching(25_000), pins={"supply": "VIN"}),
    "generic-bare": generic(limits=None, pins={"en": None}),
}

# Each controller under one of the boards in turn, with and without its clock.
_PULSED = [name for name in BOARDS if "analog" not in name]
ON_CONTROLLERS = {
    f"{board}-on-{name}": merged(
        BOARDS[board],
        {
            "pwm": {
                "controller": name,
                "clock_hz": MODELS[name].CLOCK_HZ if turn % 2 else None,
                "resolution_ns": None,
                "inverted": None
                if name in NO_OFF_IF_INVERTED
                else BOARDS[board]["pwm"].get("inverted"),
            }
        },
    )
    for turn, (name, board) in enumerate(zip(FOR_EVERY_CHIP, cycle(_PULSED)))
}
BOARDS["generic-pwm-first"] = generic(
    pwm=stretching(25_000),
    pins={"supply": "VIN"},
    timing={"enable_delay_ms": 30, "supply_off_ms": 20},
)
PIN_BOARDS = BOARDS | ON_CONTROLLERS
EVERY_BOARD = PIN_BOARDS | {"kernel": kernel()}
EXAMPLES = {
    path.stem: tomllib.loads(path.read_text())["panel"]["main"]
    for path in sorted(Path(__file__).parents[2].glob("etc/*.toml"))
}


def config_of(**panels):
    return validate(Path("test.toml"), {"panel": panels})


def _inline(value):
    if not isinstance(value, dict):
        return json.dumps(value)
    return "{" + ", ".join(f'"{key}" = {_inline(inner)}' for key, inner in value.items()) + "}"


def write_config(path, **panels):
    path.write_text(f"panel = {_inline(panels)}\n")
    return path
