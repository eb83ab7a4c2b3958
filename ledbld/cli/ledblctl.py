"""The `ledblctl` command. A key binding runs it for every press, so it imports little."""

import argparse
import sys
import time
from collections.abc import Iterator
from typing import Any

from ledbld.cli import report
from ledbld.cli.client import EVERY_PANEL, Client, RefusedError, RemotePanel
from ledbld.cli.common import run_command
from ledbld.cli.ledblctl_arguments import Value, parse_arguments

LARGEST = 2**31 - 1
FOR_EVERY_PANEL = ("info", "faults", "metrics")

# Ten cycles at the lowest frequency that a ROHM chip takes.
DWELL_S = 0.1
FADE_MS = 1000
START_S = 2


def _steps(highest: int) -> Iterator[tuple[int, int]]:
    """Yields each level with its fade. The period changes most near the two ends."""
    middle = highest // 2
    for level in (1, highest, 1, middle, highest - 1, highest, highest - 1, 2, 1):
        yield level, 0
    yield highest, FADE_MS
    yield 1, FADE_MS
    for level in (0, 1, highest, 0, highest, middle, 0, middle):
        yield level, 0


def sweep(panel: RemotePanel) -> None:
    """Drives each step. The daemon puts the level back, even if this process is killed."""
    if not panel.properties["Power"]:
        raise RefusedError(f"{panel.name} is switched off; run `ledblctl on` first")
    (cookie,) = panel.call("Inhibit", "s", "ledblctl sweep")
    try:
        panel.call("ReportActivity")
        for level, fade_ms in _steps(panel.properties["MaxBrightness"]):
            panel.call("PreviewBrightness", "uu", level, fade_ms)
            # With no pause in the dark, the chip gets the shortest reset that ledbld makes.
            if level:
                time.sleep(fade_ms / 1000)
                _await_level(panel, level)
                time.sleep(DWELL_S)
    finally:
        panel.call("EndPreview")
        panel.call("Uninhibit", "u", cookie)


def _await_level(panel: RemotePanel, level: int) -> None:
    # The idle ceiling may still be lifting.
    deadline = time.monotonic() + START_S + panel.properties["FadeMs"] / 1000
    while True:
        panel.refresh()
        if panel.properties["State"] in ("recovering", "faulted"):
            raise RefusedError(
                f"{panel.name} has a fault; see `ledblctl faults`, and mend that first"
            )
        if panel.properties["ActualBrightness"] == level:
            return
        if time.monotonic() > deadline:
            limit = panel.properties["LimitedBy"] or "another program"
            raise RefusedError(
                f"{panel.name} is limited by {limit}, and a sweep needs every level; end its "
                "cause, or take its table out of the configuration and reload"
            )
        time.sleep(DWELL_S / 10)


def _text(word: str) -> str:
    """Returns a word as valid UTF-8, which is all that the bus takes."""
    return word.encode(errors="replace").decode()


def _set(panel: RemotePanel, value: Value, fade_ms: int | None) -> None:
    levels = min(value.levels(panel.properties["MaxBrightness"]), LARGEST)
    fade_ms = panel.properties["FadeMs"] if fade_ms is None else fade_ms
    if value.direction:
        panel.call("AdjustBrightness", "iu", value.direction * levels, fade_ms)
    else:
        panel.call("SetBrightness", "uu", levels, fade_ms)


def _change(panel: RemotePanel, options: argparse.Namespace) -> None:
    match options.command:
        case "set":
            _set(panel, options.value, options.fade)
        case "on" | "off":
            panel.set("Power", "b", options.command == "on")
        case "auto":
            panel.set("AutoBrightness", "b", options.switch == "on")
        case "idle":
            for name, seconds in (("IdleDimSeconds", options.dim), ("IdleOffSeconds", options.off)):
                if seconds is not None:
                    panel.set(name, "u", seconds)
        case "reset" | "sleep":
            panel.call(options.command.title())
        case "sweep":
            sweep(panel)
        case "inject":
            panel.simulate("InjectFault", "su", _text(options.kind), options.duration or 0)
        case "clear":
            panel.simulate("ClearFaults")


def _warn_of_an_io_error(panel: RemotePanel) -> None:
    """Warns if the light may not have changed. The request is stored, so it has not failed."""
    panel.refresh()
    if "io-error" in panel.properties["Faults"]:
        (history,) = panel.call("GetFaultHistory")
        details = [detail for _, fault, detail, _ in history if fault == "io-error"]
        cause = details[-1] if details else "see `ledblctl faults`"
        print(f"ledblctl: warning: {panel.name} cannot be driven now: {cause}", file=sys.stderr)


def _change_all(panels: list[RemotePanel], options: argparse.Namespace) -> None:
    """Changes each panel, also after another has refused."""
    refusals = []
    for panel in panels:
        try:
            _change(panel, options)
            if options.command in ("set", "on", "off", "auto"):
                _warn_of_an_io_error(panel)
        except RefusedError as error:
            named = not panels[1:] or str(error).startswith(f"{panel.name} ")
            refusals.append(str(error) if named else f"{panel.name}: {error}")
    if refusals:
        raise RefusedError("\n".join(refusals))
    only_asks = options.command == "idle" and options.dim is None and options.off is None
    if options.json or options.machine_readable or only_asks:
        for panel in panels:
            panel.refresh()
        _info(panels, options)


def _print_json(panels: dict[str, Any]) -> None:
    import json

    print(json.dumps({"panels": panels}))


def _info(panels: list[RemotePanel], options: argparse.Namespace) -> None:
    every = [panel.properties for panel in panels]
    if options.json:
        _print_json({panel["Name"]: report.as_json(panel) for panel in every})
    elif options.command == "idle":
        line = report.idle_machine_line if options.machine_readable else report.idle_line
        print(*map(line, every), sep="\n")
    elif options.machine_readable:
        print(*map(report.machine_line, every), sep="\n")
    else:
        print(*(line for panel in every for line in report.info_lines(panel)), sep="\n")


def _faults(panels: list[RemotePanel], options: argparse.Namespace) -> None:
    every = [
        (panel.properties, *panel.call("GetFaultHistory"), *panel.call("GetLifetime"))
        for panel in panels
    ]
    if options.json:
        _print_json({panel[0]["Name"]: report.faults_as_json(*panel) for panel in every})
    else:
        print(*(line for panel in every for line in report.fault_lines(*panel)), sep="\n")


def _monitor(client: Client, panels: list[RemotePanel], options: argparse.Namespace) -> None:
    from ledbld.cli import monitor

    render = monitor.as_bar if sys.stdout.isatty() and len(panels) == 1 else monitor.as_line
    if options.json or options.machine_readable:
        render = monitor.as_json_line if options.json else monitor.as_machine_line
    monitor.monitor(client, panels, render)


def _command() -> int:
    options = parse_arguments()
    client = Client(options.bus)
    panels = client.panels(options.device)
    if options.device != EVERY_PANEL and options.command not in FOR_EVERY_PANEL:
        del panels[1:]
    match options.command:
        case "info":
            _info(panels, options)
        case "faults":
            _faults(panels, options)
        case "get" | "max":
            name = "AdjustableBrightness" if options.command == "get" else "MaxBrightness"
            print(*(panel.properties[name] for panel in panels), sep="\n")
        case "monitor":
            _monitor(client, panels, options)
        case "metrics":
            print(*report.metric_lines(panels), sep="\n")
        case "inhibit":
            from ledbld.cli.inhibit import inhibit

            why = _text(options.why or " ".join(options.job))
            return inhibit(client, panels, why, options.job)
        case _:
            _change_all(panels, options)
    return 0


def main() -> int:
    return run_command("ledblctl", _command)
