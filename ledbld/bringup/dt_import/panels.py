"""Generates the configuration of a `generic` panel for each pwm-backlight node."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from textwrap import fill
from typing import Any, NamedTuple

from ledbld.base.clock import SECOND
from ledbld.config.constants import MAX_LEVELS
from ledbld.config.schema import Timing
from ledbld.devicetree.lookup import pwm_driver, pwm_name
from ledbld.devicetree.nodes import Node, Tree, TreeError
from ledbld.devicetree.pwm_backlight import (
    PWM_BACKLIGHT,
    Enable,
    Pwm,
    assigned_clock_hz,
    default_max_raw,
    enable_of,
    level_table,
    pwm_of,
)
from ledbld.devicetree.supply import supply_line, switched_supply
from ledbld.pwm.catalog import PwmDriver, recognise

UNKNOWN = "NOT IN THE TREE"
WHICH_CHIP = (
    "The tree does not name the LED driver. For a ROHM chip, write its part number here: "
    '"BD81A76EFV-M" has pins.en, and "BD6581GU" and "BD6583MUV-A" have pins.rstb and need dimming '
    "as in the examples. For any other, add its datasheet's limits:"
)
PWM_FIRST = (
    "As with pwm-backlight, the PWM starts before the enable line rises, and stops after it has "
    "fallen. The ROHM chips need the other order, so remove enable_delay_ms for those."
)

# How far the curve may deviate from the node's table, as a fraction of full light output.
CURVE_TOLERANCE = 0.001


class Levels(NamedTuple):
    """The keys of a panel's `[brightness]` table.

    `inverts` is set if the node's brightness-levels decrease: the board then inverts the PWM.
    """

    brightness: dict[str, Any]
    inverts: bool = False


def levels_of(node: Node, period_ns: int | None) -> Levels:
    """Returns the brightness settings that reproduce the kernel driver's levels for `node`."""
    if not (table := level_table(node)):
        return _default_levels(default_max_raw(period_ns))
    max_level = table.max_raw
    fractions = (table.value(raw) / table.full_scale for raw in range(max_level + 1))
    outputs = [1 - share if table.descending else share for share in fractions]
    default = min(node.cell("default-brightness-level", max_level), max_level)
    brightness: dict[str, Any] = {
        "max": min(max(max_level, 2), MAX_LEVELS),
        "default_percent": round(100 * max(default, 1) / max_level, 4),
    }
    if outputs[1] < outputs[-1]:
        brightness |= {"floor_percent": round(100 * outputs[1], 4), "curve": _curve(outputs)}
    else:
        # All levels above 0 give the same output.
        brightness["floor_percent"] = round(99.9 * outputs[-1], 4)
    if outputs[-1] < 1:
        brightness["ceiling_percent"] = round(100 * outputs[-1], 4)
    return Levels(brightness, table.descending)


def _default_levels(max_level: int) -> Levels:
    """Returns the settings for a node without brightness-levels, which uses the CIE 1931 curve."""
    percent = round(100 * ((max_level + 1) // 2) / max_level, 4)
    return Levels({"max": max_level, "default_percent": percent, "curve": "cie1931"})


def _curve(outputs: list[float]) -> str | list[list[float]]:
    """Returns the value of `brightness.curve`, scaled between the floor and the ceiling.

    `outputs` holds the light output at each raw value, as a fraction of full.
    """
    max_level, span = len(outputs) - 1, outputs[-1] - outputs[1]
    knots = _breakpoints(outputs)
    if len(knots) == 2:
        return "linear"
    points = (
        [round(100 * level / max_level, 5), round(100 * (outputs[level] - outputs[1]) / span, 3)]
        for level in knots
    )
    return [[0, 0], *points]


def _breakpoints(outputs: list[float]) -> list[int]:
    """Returns the breakpoints of a piecewise linear approximation of `outputs`."""
    # The kernel rounds when it interpolates the table. The curve need not follow that staircase.
    finest = min(high - low for low, high in pairwise(outputs[1:]) if high > low)
    tolerance = max(CURVE_TOLERANCE, min(finest, 5 * CURVE_TOLERANCE) if len(outputs) > 256 else 0)
    knots, min_slope, max_slope = [1], -1.0, 1.0
    for level in range(2, len(outputs)):
        slope = (outputs[level] - outputs[knots[-1]]) / (level - knots[-1])
        if not min_slope <= slope <= max_slope:
            knots.append(level - 1)
            min_slope, max_slope = -1, 1
        rise, run = outputs[level] - outputs[knots[-1]], level - knots[-1]
        min_slope = max(min_slope, (rise - tolerance) / run)
        max_slope = min(max_slope, (rise + tolerance) / run)
    return [*knots, len(outputs) - 1]


class RunningPwm(NamedTuple):
    """The details of a PWM chip that are available only on the running board."""

    name: str
    driver: PwmDriver


def _comment(text: str) -> str:
    printable = "".join(filter(str.isprintable, text))
    return fill(printable, 100, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)


def _key(name: str, value: Any) -> str:
    if not isinstance(value, list):
        return f"{name} = {json.dumps(value, ensure_ascii=False)}"
    rows = (json.dumps(value[start : start + 4])[1:-1] for start in range(0, len(value), 4))
    return "\n    ".join([f"{name} = [", *(f"{row}," for row in rows)]) + "\n]"


def panels(tree: Tree, running: Mapping[str, RunningPwm], with_module: bool) -> Iterator[str]:
    """Yields the lines of the configuration. `running` is keyed by the path of the PWM's node."""
    names: set[str] = set()
    for number, node in enumerate(tree.compatible_with(PWM_BACKLIGHT), 1):
        name = re.sub(r"[^A-Za-z0-9]+", "_", node.name)[:28] if names else "main"
        names.add(name := f"{name}_{number}" if name in names else name)
        yield ""
        try:
            yield from list(_panel(tree, node, f"panel.{name}", running, with_module))
        except TreeError as error:
            names.remove(name)
            yield _comment(f"{node} is not imported, since {error}.")


def _panel(
    tree: Tree, node: Node, table: str, running: Mapping[str, RunningPwm], with_module: bool
) -> Iterator[str]:
    pwm = pwm_of(tree, node)
    levels = levels_of(node, pwm.period_ns)
    yield _comment(f"From the pwm-backlight node {node}.")
    yield f"[{table}]"
    yield 'chip = "generic"'
    yield _comment(WHICH_CHIP)
    yield "# limits = { min_pulse_us = 5, min_frequency_hz = 100, max_frequency_hz = 25000 }"
    yield from _supply_comment(tree, node, with_module)

    yield f"\n[{table}.pwm]"
    yield from _pwm_keys(tree, pwm, running.get(str(pwm.provider)))
    if levels.inverts:
        yield _comment("The table of levels falls, so the board is taken to invert the PWM.")
    if pwm.inverted != levels.inverts:
        yield _key("inverted", True)

    yield f"\n[{table}.pins]"
    yield _enable_key(tree, node)
    timing = _delays(node)
    if not with_module and (supply := switched_supply(tree, node)):
        with suppress(TreeError):
            yield _pin_key(tree, "supply", supply_line(tree, node, supply))
            if (startup_ms := supply.cell("startup-delay-us") / 1000) > Timing.supply_on_ms:
                timing["supply_on_ms"] = startup_ms
    if timing:
        yield f"\n[{table}.timing]"
        if "enable_delay_ms" in timing:
            yield _comment(PWM_FIRST)
        yield from (_key(*entry) for entry in timing.items())

    yield f"\n[{table}.brightness]"
    yield from (_key(*entry) for entry in levels.brightness.items())
    if with_module:
        yield f"\n[{table}.backlight]"
        yield _key("name", node.device_name)
    else:
        yield f"\n# [{table}.display]  # so that the light follows the display's blanking"
        yield '# connector = "THE-CONNECTOR"'


def _pwm_keys(tree: Tree, pwm: Pwm, running: RunningPwm | None) -> Iterator[str]:
    provider = pwm.provider
    if not provider.enabled:
        yield _comment(f"{provider} is disabled, so this PWM does not exist yet.")
    yield _key("chip", running.name if running else pwm_name(provider))
    yield _key("channel", pwm.channel)
    if controller := recognise(running.driver if running else pwm_driver(provider)):
        yield _key("controller", controller.NAME)
    if clock_hz := assigned_clock_hz(provider):
        yield _comment(
            "The tree assigns this rate. /sys/kernel/debug/clk/clk_summary has the real one."
        )
        yield _key("clock_hz", clock_hz)
    if pwm.period_ns:
        frequency_hz = round(SECOND / pwm.period_ns, 3)
        yield _key("frequency_hz", int(frequency_hz) if frequency_hz.is_integer() else frequency_hz)
    else:
        yield f"# frequency_hz = {UNKNOWN}: see /sys/kernel/debug/pwm, or the panel's datasheet"


def _enable_key(tree: Tree, node: Node) -> str:
    try:
        enable = enable_of(tree, node)
    except TreeError as error:
        return _comment(f"en = {UNKNOWN}: {error}.")
    if not enable:
        return _comment("The node has no enable line, so dark is duty 0. A ROHM chip needs one.")
    return _pin_key(tree, "en", enable)


def _pin_key(tree: Tree, role: str, line: Enable) -> str:
    keys = [_key("chip", tree.shortest_name(line.provider)), _key("line", line.line)]
    if line.active_low:
        keys.append(_key("active_low", True))
    return f"{role} = {{ {', '.join(keys)} }}"


def _delays(node: Node) -> dict[str, float]:
    """Returns the `[timing]` keys for the node's two delays, if it has either."""
    on_ms, off_ms = node.cell("post-pwm-on-delay-ms"), node.cell("pwm-off-delay-ms")
    return {"enable_delay_ms": on_ms, "supply_off_ms": off_ms} if on_ms or off_ms else {}


def _supply_comment(tree: Tree, node: Node, with_module: bool) -> Iterator[str]:
    if not (phandle := node.cell("power-supply")):
        return
    if not switched_supply(tree, node):
        text = "stays the kernel's, and stays on."
    elif with_module:
        text = "is switched with the backlight, through the module."
    elif problem := supply_problem(tree, node):
        text = problem
    else:
        text = "becomes pins.supply. The overlay disables its regulator."
    yield _comment(f"Its supply, {tree.by_phandle(phandle)}, {text}")


def supply_problem(tree: Tree, node: Node) -> str | None:
    """Explains why the node's switched supply stays on without the module, and the effect."""
    if not (supply := switched_supply(tree, node)):
        return None
    try:
        supply_line(tree, node, supply)
    except TreeError as error:
        effect = "The LED driver stays powered while the backlight is off, and during a suspend."
        if not (node.has("enable-gpios") or node.has("enable-gpio")):
            pwm = pwm_of(tree, node)
            inverted = pwm.inverted != levels_of(node, pwm.period_ns).inverts
            verb = "is" if inverted else "may be"
            effect = (
                f"It is the only switch, so the backlight {verb} at full brightness whenever the "
                "PWM is stopped: at boot, and throughout a suspend."
            )
        return f"stays on without the module, since {error}. {effect} Use --with-module instead."
    return None
