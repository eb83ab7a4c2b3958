"""The `ledblctl` command. A key binding runs it for every press, so it imports little."""

import argparse
import json
import sys
from typing import Any

from ledbld import __version__
from ledbld.bus.connection import BusError, Connection, connect
from ledbld.cli import report
from ledbld.cli.client import RemotePanel, explain, list_panels
from ledbld.cli.common import CommandError, add_bus_option, run_command
from ledbld.cli.sweep import sweep
from ledbld.cli.value import Value

LARGEST = 2**31 - 1
COMMANDS = """commands:
  info                    describe the panels (the default)
  get, max                print the level, or the highest level
  set VALUE [--fade MS]   500, 50%, +10, 10+, 10-, +10%, 10%+ or 10%-
  on, off                 switch the panel, keeping its level
  auto on|off             follow the light sensor, or stop
  reset                   reset the chip and renew the recovery budget
  faults                  print the present and the recent faults
  monitor                 follow the panel until interrupted
  sweep                   drive the hardest changes of level, for `ledbld verify`
  inject KIND [--for MS]  cause a fault in a simulated chip
  clear                   remove the causes of simulated faults"""
ARGUMENTS = {"set": "a VALUE", "auto": "on or off", "inject": "a KIND, such as led-open"}
PLAIN_COMMANDS = ("info", "get", "max", "on", "off", "reset", "faults", "monitor", "clear", "sweep")


def _milliseconds(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise argparse.ArgumentTypeError(
            f"{text!r} is no time; write whole milliseconds, as in 200"
        )
    return int(text)


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="ledblctl",
        usage="%(prog)s [--bus system|session] [-d PANEL] [-m] [--json] COMMAND",
        description=COMMANDS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--version", action="version", version=f"ledblctl {__version__}")
    add_bus_option(parser)
    add("-d", "--device", metavar="PANEL", help="the first panel by default")
    add("-m", "--machine-readable", action="store_true", help="print lines as brightnessctl does")
    add("--json", action="store_true", help="print JSON")
    add("--fade", type=_milliseconds, metavar="MS", help="with set; the panel's own by default")
    add("--for", type=_milliseconds, metavar="MS", dest="duration", help="with inject")
    add("words", nargs="*", help=argparse.SUPPRESS)
    options = parser.parse_intermixed_args()

    command, *arguments = options.words or ["info"]
    if command not in (*ARGUMENTS, *PLAIN_COMMANDS):
        parser.error(f"there is no command {command!r}; see ledblctl --help")
    switches = command != "auto" or arguments in (["on"], ["off"])
    if len(arguments) != (command in ARGUMENTS) or not switches:
        parser.error(f"{command} takes {ARGUMENTS.get(command, 'no argument')}")
    for option, value, owner in (
        ("--fade", options.fade, "set"),
        ("--for", options.duration, "inject"),
    ):
        if value is not None and command != owner:
            parser.error(f"{option} goes only with {owner}")
    options.command, options.argument = command, "".join(arguments)
    if command == "set":
        try:
            options.value = Value.parse(options.argument)
        except argparse.ArgumentTypeError as error:
            parser.error(str(error))
    return options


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
            panel.switch("Power", options.command == "on")
        case "auto":
            panel.switch("AutoBrightness", options.argument == "on")
        case "reset":
            panel.call("Reset")
        case "sweep":
            sweep(panel)
        case "inject":
            kind = options.argument.encode(errors="replace").decode()
            panel.simulate("InjectFault", "su", kind, options.duration or 0)
        case "clear":
            panel.simulate("ClearFaults")


def _print_json(panels: dict[str, Any]) -> None:
    print(json.dumps({"panels": panels}))


def _info(panels: list[RemotePanel], options: argparse.Namespace) -> None:
    every = [panel.properties for panel in panels]
    if options.json:
        _print_json({panel["Name"]: report.as_json(panel) for panel in every})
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


def _monitor(connection: Connection, panel: RemotePanel, options: argparse.Namespace) -> None:
    from ledbld.cli import monitor

    render = monitor.as_bar if sys.stdout.isatty() else monitor.as_line
    if options.json or options.machine_readable:
        render = monitor.as_json_line if options.json else monitor.as_machine_line
    monitor.Monitor(connection, panel, render).run()


def _obey(options: argparse.Namespace) -> None:
    connection = connect(options.bus)
    panels = list_panels(connection, options.device)
    match options.command:
        case "info":
            _info(panels, options)
        case "faults":
            _faults(panels, options)
        case "get" | "max":
            print(
                panels[0].properties[
                    "TargetBrightness" if options.command == "get" else "MaxBrightness"
                ]
            )
        case "monitor":
            _monitor(connection, panels[0], options)
        case _:
            _change(panels[0], options)
            if options.json or options.machine_readable:
                panels[0].refresh()
                _info(panels[:1], options)


def _command() -> int:
    options = _parse()
    try:
        _obey(options)
    except BusError as error:
        raise CommandError(explain(error, options.bus)) from error
    return 0


def main() -> int:
    return run_command("ledblctl", _command)
