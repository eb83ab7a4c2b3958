"""docs/configuration.md has one row for each key, with the schema's default."""

import json
import re
from dataclasses import MISSING, fields

from ledbld.chips.catalog import FAMILIES
from ledbld.chips.chip import Quantity
from ledbld.config import schema
from tests.support.process import PROJECT

PAGE = (PROJECT / "docs/configuration.md").read_text()
ROWS = re.findall(r"^\| `([\w.]+)` \| (required|none|`.*?`) \|(.*?)\| (.+) \|$", PAGE, re.M)
UNITS = {"ms": "ms", "s": "s", "us": "µs", "ns": "ns", "hz": "Hz", "v": "V", "mv": "mV", "a": "A"}
UNITS |= {"ma": "mA", "kohm": "kΩ", "mohm": "mΩ", "uf": "µF", "nf": "nF", "pf": "pF", "uh": "µH"}
UNITS |= {"c": "°C", "w": "°C/W", "lux": "lux", "percent": "%"}


def as_cell(default):
    if default is MISSING or default is None:
        return "none" if default is None else "required"
    if isinstance(default, float) and default.is_integer():
        default = int(default)
    return f"`{default if isinstance(default, str) else json.dumps(default)}`"


def defaults_of(table, prefix):
    for each in fields(table):
        key = prefix + each.name.rstrip("_")
        inner = getattr(schema, each.type.removesuffix(" | None"), None)
        if isinstance(inner, type) and issubclass(inner, schema.Table):
            yield from defaults_of(inner, f"{key}.")
        elif key not in ("pins", "board"):
            yield key, each.default if each.default_factory is MISSING else each.default_factory()


def chip_key_defaults():
    """Returns the pin and board keys. A key has a default only if all its chips agree on it."""
    defaults = {}
    for family in FAMILIES.values():
        for role in (family.RESET_PIN, "supply", *family.STRAP_PINS, *family.FAULT_PINS):
            required = role == family.RESET_PIN and family.NEEDS_RESET_PIN
            defaults.setdefault(f"pins.{role}", set()).add(MISSING if required else None)
        for name, allowed in family.BOARD_KEYS.items():
            typical = allowed.typical if isinstance(allowed, Quantity) else None
            defaults.setdefault(f"board.{name}", set()).add(typical)
    return {key: values.pop() if len(values) == 1 else None for key, values in defaults.items()}


def test_each_key_has_one_row_with_its_default():
    defaults = [*defaults_of(schema.PanelConfig, ""), *defaults_of(schema.Pin, "PIN.")]
    expected = [
        (key, as_cell(default)) for key, default in (*defaults, *chip_key_defaults().items())
    ]
    assert sorted((key, default) for key, default, _, _ in ROWS) == sorted(expected)


def test_each_rows_unit_matches_the_suffix_of_its_key():
    with_units = {key: UNITS.get(key.rpartition("_")[2]) for key, *_ in ROWS}
    assert sum(map(bool, with_units.values())) > 80
    for key, _, unit, _ in ROWS:
        assert not with_units[key] or unit.split()[:1] == [with_units[key]], key
