"""Formats a panel's D-Bus properties for `ledblctl`, as text, JSON or Prometheus metrics."""

import re
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ledbld.cli.client import Properties, RemotePanel
from ledbld.config.constants import KERNEL

History = Sequence[tuple[int, str, str, str]]
"""The reply of GetFaultHistory: the time in µs, the fault, its detail and its outcome."""

Changes = Sequence[tuple[int, int, str, str]]
"""The reply of GetChanges: the time in µs, the level, its cause and its source."""

STATES = ("off", "starting", "on", "recovering", "faulted")
FAULTS = (
    "fail1",
    "fail2",
    "no-output",
    "io-error",
    "thermal-sensor",
    "overridden",
    "over-temperature",
)
HELP = {
    "panel_info": "The panel's LED driver.",
    "brightness_ratio": "The level in force, as a share of the highest.",
    "actual_brightness_ratio": "The level driven now, under any fade or ceiling.",
    "state": "1 for the state that the panel is in.",
    "limited": "1 for the ceiling that holds the light down, if any does.",
    "fault_monitoring": "0 if the board gives no way to see a fault of the chip.",
    "fault_active": "1 for each fault that stands.",
    "faults_total": "Faults raised in the panel's life.",
    "resets_total": "Resets of the chip in the panel's life.",
    "lit_seconds_total": "The time for which the panel has been lit in its life.",
    "ambient_light_lux": "The light sensor's last reading.",
    "temperature_celsius": "The thermometer's last reading.",
    "derated_seconds_total": "The time for which a thermal ceiling has been in force in its life.",
    "peak_temperature_celsius": "The highest temperature in the panel's life, and at least 0.",
    "vout_volts": "The converter's output voltage, while the chip is running.",
}
LIFETIME = {
    "faults": "faults_total",
    "resets": "resets_total",
    "lit_seconds": "lit_seconds_total",
    "derated_seconds": "derated_seconds_total",
    "peak_temperature_c": "peak_temperature_celsius",
}
READINGS = {
    "ambient_lux": "ambient_light_lux",
    "temperature_c": "temperature_celsius",
    "vout_v": "vout_volts",
}

Sample = tuple[str, dict[str, str], float]
"""A metric's name, labels and value."""


def percent(panel: Properties) -> int:
    return int(100 * panel["AdjustableBrightness"] / panel["MaxBrightness"] + 0.5)


def as_json(panel: Properties) -> dict[str, Any]:
    """Returns the properties with snake_case names, and the level in percent."""
    named = {re.sub("(?<=.)(?=[A-Z])", "_", name).lower(): value for name, value in panel.items()}
    return named | {"percent": percent(panel)}


def machine_line(panel: Properties) -> str:
    """Returns a line in the format of `brightnessctl --machine-readable`."""
    level, max_level = panel["AdjustableBrightness"], panel["MaxBrightness"]
    return f"{panel['Name']},backlight,{level},{percent(panel)}%,{max_level}"


def condition(panel: Properties) -> str:
    """Returns the state, any limiting ceiling and the active faults, separated by commas."""
    limit = [f"limited by {panel['LimitedBy']}"] if panel["LimitedBy"] else []
    return ", ".join([panel["State"], *limit, *panel["Faults"]])


def _fault_summary(panel: Properties) -> str:
    now = ", ".join(panel["Faults"]) or "none"
    note = "" if panel["FaultMonitoring"] else "; this board cannot see the chip's faults"
    return f"{now} (since start: {panel['FaultCount']} raised, {panel['ResetCount']} resets){note}"


def info_lines(panel: Properties) -> Iterator[str]:
    level, max_level = panel["AdjustableBrightness"], panel["MaxBrightness"]
    auto = ", automatic" if panel["AutoBrightness"] else ""
    yield f"{panel['Name']} ({panel['Chip']}): {condition(panel)}"
    yield f"  Brightness: {level} of {max_level} ({percent(panel)}%){auto}"
    # A daemon that has not been restarted since an upgrade lacks this property.
    if held := panel.get("HeldBrightness"):
        yield f"  Held at:    {held} or above"
    yield f"  Driven now: {panel['ActualBrightness']}{_waveform(panel)}"
    yield f"  Faults:     {_fault_summary(panel)}"


def _waveform(panel: Properties) -> str:
    """Describes the PWM waveform, as a suffix for the line that shows the actual level."""
    period_ns, duty_ns = panel["PeriodNs"], panel["DutyNs"]
    if not period_ns and panel["Chip"] == KERNEL:
        # Among kernel drivers, the waveform is known only for pwm-backlight.
        return ""
    if duty_ns in (0, period_ns):
        return ", steady" if panel["ActualBrightness"] else ""
    return f", {1e9 / period_ns:.0f} Hz at {100 * duty_ns / period_ns:.4g}% duty"


def idle_line(panel: Properties) -> str:
    dim, off = (f"after {s} s" if s else "never" for s in _idle_seconds(panel))
    return f"{panel['Name']}: dim {dim}, off {off}"


def idle_machine_line(panel: Properties) -> str:
    return ",".join(map(str, (panel["Name"], "idle", *_idle_seconds(panel))))


def _idle_seconds(panel: Properties) -> tuple[int, int]:
    return panel["IdleDimSeconds"], panel["IdleOffSeconds"]


def _time(time_us: int) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(time_us // 1_000_000))


def fault_lines(panel: Properties, history: History, lifetime: Mapping[str, int]) -> Iterator[str]:
    yield f"{panel['Name']}: {panel['State']}; faults: {_fault_summary(panel)}"
    for time_us, fault, detail, outcome in history:
        yield f"  {_time(time_us)}  {fault:<9}  {outcome:<9}  {detail}"
    raised, resets, hours = lifetime["faults"], lifetime["resets"], lifetime["lit_seconds"] / 3600
    yield f"  In its life: {raised} raised, {resets} resets, {hours:.1f} hours lit"
    if "derated_seconds" in lifetime:
        peak_c, hours = lifetime["peak_temperature_c"], lifetime["derated_seconds"] / 3600
        yield f"  Temperature: peak {peak_c} °C, {hours:.1f} hours derated"


def faults_as_json(
    panel: Properties, history: History, lifetime: Mapping[str, int]
) -> dict[str, Any]:
    kept = ("state", "faults", "fault_monitoring", "fault_count", "reset_count")
    fields = ("time_us", "fault", "detail", "outcome")
    records = [dict(zip(fields, record, strict=True)) for record in history]
    named = as_json(panel)
    return {name: named[name] for name in kept} | {"history": records, "lifetime": lifetime}


def change_lines(changes: Changes) -> Iterator[str]:
    for time_us, level, cause, source in changes:
        yield f"  {_time(time_us)}  {level:>5}  {cause:<8}  {source}".rstrip()


def changes_as_json(changes: Changes) -> dict[str, Any]:
    fields = ("time_us", "level", "cause", "source")
    return {"changes": [dict(zip(fields, change, strict=True)) for change in changes]}


def _samples(panel: RemotePanel) -> Iterator[Sample]:
    now, (lifetime,), (readings,) = (
        panel.properties,
        *map(panel.call, ("GetLifetime", "GetReadings")),
    )
    yield "panel_info", {"chip": now["Chip"]}, 1
    yield "brightness_ratio", {}, now["TargetBrightness"] / now["MaxBrightness"]
    yield "actual_brightness_ratio", {}, now["ActualBrightness"] / now["MaxBrightness"]
    for state in STATES:
        yield "state", {"state": state}, int(state == now["State"])
    if now["LimitedBy"]:
        yield "limited", {"by": now["LimitedBy"]}, 1
    yield "fault_monitoring", {}, int(now["FaultMonitoring"])
    for fault in dict.fromkeys([*FAULTS, *now["Faults"]]):
        yield "fault_active", {"fault": fault}, int(fault in now["Faults"])
    for names, values in ((LIFETIME, lifetime), (READINGS, readings)):
        yield from ((name, {}, values[key]) for key, name in names.items() if key in values)


def metric_lines(panels: list[RemotePanel]) -> Iterator[str]:
    """Yields the Prometheus text format. No label can contain a character that needs escaping."""
    families = defaultdict(list)
    for panel in panels:
        for name, labels, value in _samples(panel):
            pairs = {"panel": panel.properties["Name"], **labels}.items()
            labelled = ",".join(f'{label}="{text}"' for label, text in pairs)
            families[name].append(f"ledbld_{name}{{{labelled}}} {value}")
    for name, lines in families.items():
        yield f"# HELP ledbld_{name} {HELP[name]}"
        yield f"# TYPE ledbld_{name} {'counter' if name.endswith('_total') else 'gauge'}"
        yield from lines
