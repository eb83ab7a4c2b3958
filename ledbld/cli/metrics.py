"""`ledblctl metrics`, in the text format of Prometheus."""

from collections import defaultdict
from collections.abc import Iterator

from ledbld.cli.client import RemotePanel

STATES = ("off", "starting", "on", "recovering", "faulted")
FAULTS = ("fail1", "fail2", "no-output", "io-error", "thermal-sensor", "overridden")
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
}
READINGS = {"ambient_lux": "ambient_light_lux", "temperature_c": "temperature_celsius"}

Sample = tuple[str, dict[str, str], float]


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
    for count in ("faults", "resets", "lit_seconds"):
        yield f"{count}_total", {}, lifetime[count]
    for reading, name in READINGS.items():
        if reading in readings:
            yield name, {}, readings[reading]


def metric_lines(panels: list[RemotePanel]) -> Iterator[str]:
    """Yields Prometheus's text format. No label can hold a character that needs an escape."""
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
