"""The `ledblctl` command: its entry point, and the subcommands that have no module of their own.

A key binding runs it on every key press, so it imports as little as possible at start-up.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from typing import Any

from ledbld.cli import report
from ledbld.cli.client import EVERY_PANEL, Client, RemotePanel, RequestError
from ledbld.cli.common import run_command
from ledbld.cli.ledblctl_arguments import Value, parse_arguments

INT32_MAX = 2**31 - 1
# These subcommands cover all panels by default. The others default to the first panel.
ALL_PANEL_COMMANDS = ("info", "faults", "changes", "metrics")

# How long a sweep holds each level: ten cycles at the ROHM chips' minimum PWM frequency.
SWEEP_DWELL_S = 0.1
SWEEP_FADE_MS = 1000
SWEEP_TIMEOUT_S = 2


def _sweep_levels(max_level: int) -> Iterator[tuple[int, int]]:
    """Yields (level, fade in ms) pairs. Most are near the ends, where the period changes most."""
    middle = max_level // 2
    for level in (1, max_level, 1, middle, max_level - 1, max_level, max_level - 1, 2, 1):
        yield level, 0
    yield max_level, SWEEP_FADE_MS
    yield 1, SWEEP_FADE_MS
    for level in (0, 1, max_level, 0, max_level, middle, 0, middle):
        yield level, 0


def _sweep(panel: RemotePanel) -> None:
    """Previews a sequence of levels, to be captured for `ledbld verify`.

    The daemon restores the level afterwards, even if this process is killed.
    """
    if not panel.properties["Power"]:
        raise RequestError(f"{panel.name} is switched off; run `ledblctl on` first")
    (cookie,) = panel.call("Inhibit", "s", "ledblctl sweep")
    try:
        panel.call("ReportActivity")
        for level, fade_ms in _sweep_levels(panel.properties["MaxBrightness"]):
            panel.call("PreviewBrightness", "uu", level, fade_ms)
            # No pause at level 0, so that the chip gets the shortest reset that ledbld generates.
            if level:
                time.sleep(fade_ms / 1000)
                _wait_for_level(panel, level)
                time.sleep(SWEEP_DWELL_S)
    finally:
        panel.call("EndPreview")
        panel.call("Uninhibit", "u", cookie)


def _wait_for_level(panel: RemotePanel, level: int) -> None:
    """Waits until the panel drives `level`. Raises `RequestError` on a fault or a timeout."""
    # The panel may still be fading up from its idle ceiling.
    deadline = time.monotonic() + SWEEP_TIMEOUT_S + panel.properties["FadeMs"] / 1000
    while True:
        panel.refresh()
        if panel.properties["State"] in ("recovering", "faulted"):
            raise RequestError(f"{panel.name} has a fault; see `ledblctl faults`, and fix it first")
        if panel.properties["ActualBrightness"] == level:
            return
        if time.monotonic() > deadline:
            if panel.properties.get("HeldBrightness"):
                raise RequestError(f"{panel.name} has a hold; see `ledblctl changes`, and end it")
            limit = panel.properties["LimitedBy"] or "another program"
            raise RequestError(
                f"{panel.name} is limited by {limit}, and a sweep needs every level; remove the "
                "cause, or remove its table from the configuration file and reload"
            )
        time.sleep(SWEEP_DWELL_S / 10)


def _valid_utf8(word: str) -> str:
    """Replaces invalid UTF-8 in a command-line argument, because D-Bus would reject it."""
    return word.encode(errors="replace").decode()


def _set(panel: RemotePanel, value: Value, fade_ms: int | None) -> None:
    levels = min(value.levels(panel.properties["MaxBrightness"]), INT32_MAX)
    fade_ms = panel.properties["FadeMs"] if fade_ms is None else fade_ms
    if value.direction:
        panel.call("AdjustBrightness", "iu", value.direction * levels, fade_ms)
    else:
        panel.call("SetBrightness", "uu", levels, fade_ms)


def _change(panel: RemotePanel, options: argparse.Namespace) -> None:
    """Applies a subcommand that changes state to one panel."""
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
            _sweep(panel)
        case "inject":
            panel.simulate("InjectFault", "su", _valid_utf8(options.kind), options.duration or 0)
        case "clear":
            panel.simulate("ClearFaults")


def _warn_if_io_error(panel: RemotePanel) -> None:
    """Warns if an I/O error may have kept the backlight from changing.

    This is not a failure, because the daemon has stored the request.
    """
    panel.refresh()
    if "io-error" in panel.properties["Faults"]:
        (history,) = panel.call("GetFaultHistory")
        details = [detail for _, fault, detail, _ in history if fault == "io-error"]
        cause = details[-1] if details else "see `ledblctl faults`"
        print(f"ledblctl: warning: {panel.name} cannot be driven now: {cause}", file=sys.stderr)


def _change_all(panels: list[RemotePanel], options: argparse.Namespace) -> None:
    """Applies the subcommand to every panel, even if some reject it, and then reports errors."""
    errors = []
    for panel in panels:
        try:
            _change(panel, options)
            if options.command in ("set", "on", "off", "auto"):
                _warn_if_io_error(panel)
        except RequestError as error:
            named = not panels[1:] or str(error).startswith(f"{panel.name} ")
            errors.append(str(error) if named else f"{panel.name}: {error}")
    if errors:
        raise RequestError("\n".join(errors))
    is_query = options.command == "idle" and options.dim is None and options.off is None
    if options.json or options.machine_readable or is_query:
        for panel in panels:
            panel.refresh()
        _info(panels, options)


def _print_json(panels: dict[str, Any]) -> None:
    import json

    print(json.dumps({"panels": panels}))


def _info(panels: list[RemotePanel], options: argparse.Namespace) -> None:
    per_panel = [panel.properties for panel in panels]
    if options.json:
        _print_json({panel["Name"]: report.as_json(panel) for panel in per_panel})
    elif options.command == "idle":
        line = report.idle_machine_line if options.machine_readable else report.idle_line
        print(*map(line, per_panel), sep="\n")
    elif options.machine_readable:
        print(*map(report.machine_line, per_panel), sep="\n")
    else:
        print(*(line for panel in per_panel for line in report.info_lines(panel)), sep="\n")


def _faults(panels: list[RemotePanel], options: argparse.Namespace) -> None:
    per_panel = [
        (panel.properties, *panel.call("GetFaultHistory"), *panel.call("GetLifetime"))
        for panel in panels
    ]
    if options.json:
        _print_json({panel[0]["Name"]: report.faults_as_json(*panel) for panel in per_panel})
    else:
        print(*(line for panel in per_panel for line in report.fault_lines(*panel)), sep="\n")


def _changes(panels: list[RemotePanel], options: argparse.Namespace) -> None:
    per_panel = {panel.name: panel.call("GetChanges")[0] for panel in panels}
    if options.json:
        _print_json({name: report.changes_as_json(rows) for name, rows in per_panel.items()})
    else:
        for name, rows in per_panel.items():
            print(f"{name}:", *report.change_lines(rows), sep="\n")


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
    if options.device != EVERY_PANEL and options.command not in ALL_PANEL_COMMANDS:
        del panels[1:]
    match options.command:
        case "info":
            _info(panels, options)
        case "faults":
            _faults(panels, options)
        case "changes":
            _changes(panels, options)
        case "get" | "max":
            name = "AdjustableBrightness" if options.command == "get" else "MaxBrightness"
            print(*(panel.properties[name] for panel in panels), sep="\n")
        case "monitor":
            _monitor(client, panels, options)
        case "metrics":
            print(*report.metric_lines(panels), sep="\n")
        case "inhibit" | "hold":
            from ledbld.cli import job

            why = _valid_utf8(options.why or " ".join(options.job))
            if options.command == "hold":
                return job.hold(client, panels, options.level, why, options.job)
            return job.inhibit(client, panels, why, options.job)
        case _:
            _change_all(panels, options)
    return 0


def main() -> int:
    return run_command("ledblctl", _command)
