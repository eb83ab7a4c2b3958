"""A panel in words, for people and for programs."""

import re
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ledbld.cli.client import Properties
from ledbld.config.constants import KERNEL

History = Sequence[tuple[int, str, str, str]]


def percent(panel: Properties) -> int:
    return int(100 * panel["AdjustableBrightness"] / panel["MaxBrightness"] + 0.5)


def as_json(panel: Properties) -> dict[str, Any]:
    named = {re.sub("(?<=.)(?=[A-Z])", "_", name).lower(): value for name, value in panel.items()}
    return named | {"percent": percent(panel)}


def machine_line(panel: Properties) -> str:
    level, highest = panel["AdjustableBrightness"], panel["MaxBrightness"]
    return f"{panel['Name']},backlight,{level},{percent(panel)}%,{highest}"


def condition(panel: Properties) -> str:
    limit = [f"limited by {panel['LimitedBy']}"] if panel["LimitedBy"] else []
    return ", ".join([panel["State"], *limit, *panel["Faults"]])


def _fault_summary(panel: Properties) -> str:
    now = ", ".join(panel["Faults"]) or "none"
    blind = "" if panel["FaultMonitoring"] else "; this board cannot see the chip's faults"
    return f"{now} (since start: {panel['FaultCount']} raised, {panel['ResetCount']} resets){blind}"


def info_lines(panel: Properties) -> Iterator[str]:
    level, highest = panel["AdjustableBrightness"], panel["MaxBrightness"]
    auto = ", automatic" if panel["AutoBrightness"] else ""
    yield f"{panel['Name']} ({panel['Chip']}): {condition(panel)}"
    yield f"  Brightness: {level} of {highest} ({percent(panel)}%){auto}"
    yield f"  Driven now: {panel['ActualBrightness']}{_waveform(panel)}"
    yield f"  Faults:     {_fault_summary(panel)}"


def _waveform(panel: Properties) -> str:
    period_ns, duty_ns = panel["PeriodNs"], panel["DutyNs"]
    if not period_ns and panel["Chip"] == KERNEL:
        # Only pwm-backlight's waveform is known.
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


def faults_as_json(
    panel: Properties, history: History, lifetime: Mapping[str, int]
) -> dict[str, Any]:
    kept = ("state", "faults", "fault_monitoring", "fault_count", "reset_count")
    fields = ("time_us", "fault", "detail", "outcome")
    records = [dict(zip(fields, record, strict=True)) for record in history]
    named = as_json(panel)
    return {name: named[name] for name in kept} | {"history": records, "lifetime": lifetime}
