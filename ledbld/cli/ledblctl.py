"""The `ledblctl` command. A key binding runs it for every press, so it imports little."""

import argparse
import sys
from itertools import pairwise
from typing import Any

from ledbld import __version__
from ledbld.cli import report
from ledbld.cli.client import EVERY_PANEL, Client, RefusedError, RemotePanel
from ledbld.cli.common import add_bus_option, run_command
from ledbld.cli.sweep import sweep
from ledbld.cli.value import Value

LARGEST = 2**31 - 1
COMMANDS = """commands:
  info                    describe the panels (the default)
  get, max                print the level, or the highest level
  set VALUE [--fade MS]   500, 50%, +10, 10+, 10-, +10%, 10%+ or 10%-
  on, off                 switch the panel, keeping its level
  sleep                   go dark until the next touch, which goes nowhere
  inhibit -- COMMAND...   stay awake while the command runs
  auto on|off             follow the light sensor, or stop
  reset                   reset the chip and renew the recovery budget
  faults                  print the present and the recent faults
  monitor                 follow the panel until interrupted
  metrics                 print the state and the counts for Prometheus
  sweep                   drive the hardest changes of level, for `ledbld verify`
  inject KIND [--for MS]  cause a fault in a simulated chip
  clear                   remove the causes of simulated faults"""
ARGUMENTS = {
    "set": "a VALUE",
    "auto": "on or off",
    "inject": "a KIND, such as led-open",
    "inhibit": "a COMMAND, after --",
}
FOR_EVERY_PANEL = ("info", "faults", "metrics")
PLAIN_COMMANDS = (
    *FOR_EVERY_PANEL,
    "get",
    "max",
    "on",
    "off",
    "sleep",
    "reset",
    "monitor",
    "sweep",
    "clear",
)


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
        # To ask for the terminal's width, argparse would import three compressors.
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, width=80),
    )
    add = parser.add_argument
    add("--version", action="version", version=f"ledblctl {__version__}")
    add_bus_option(parser)
    add("-d", "--device", metavar="PANEL", help="the first by default, or '*' for all")
    add("-m", "--machine-readable", action="store_true", help="print lines as brightnessctl does")
    add("--json", action="store_true", help="print JSON")
    add("--fade", type=_milliseconds, metavar="MS", help="with set; the panel's own by default")
    add("--for", type=_milliseconds, metavar="MS", dest="duration", help="with inject")
    add("--why", metavar="TEXT", help="with inhibit, for the journal")
    add("words", nargs="*", help=argparse.SUPPRESS)
    own, job = sys.argv[1:], []
    if "--" in own and "inhibit" in own[: (end := own.index("--"))]:
        own, job = own[:end], own[end + 1 :]
    for word, value in pairwise(own):
        if word == "set" and value[:1] == "-" and value[1:2].isdigit():
            parser.error(f"to lower the level, put the sign last: set {value[1:]}-")
    options = parser.parse_intermixed_args(own)

    command, *arguments = options.words + job or ["info"]
    if command not in (*ARGUMENTS, *PLAIN_COMMANDS):
        parser.error(f"there is no command {command!r}; see ledblctl --help")
    switches = command != "auto" or arguments in (["on"], ["off"])
    # Without the dashes, the job's options would be taken for ours.
    count = bool(job) and arguments == job if command == "inhibit" else len(arguments)
    if count != (command in ARGUMENTS) or not switches:
        parser.error(f"{command} takes {ARGUMENTS.get(command, 'no argument')}")
    for option, value, owner in (
        ("--fade", options.fade, "set"),
        ("--for", options.duration, "inject"),
        ("--why", options.why, "inhibit"),
    ):
        if value is not None and command != owner:
            parser.error(f"{option} goes only with {owner}")
    options.command, options.arguments = command, arguments
    if command == "set":
        try:
            options.value = Value.parse(*arguments)
        except argparse.ArgumentTypeError as error:
            parser.error(str(error))
    return options


def _text(word: str) -> str:
    """The bus takes only UTF-8."""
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
            panel.switch("Power", options.command == "on")
        case "auto":
            panel.switch("AutoBrightness", options.arguments == ["on"])
        case "reset" | "sleep":
            panel.call(options.command.title())
        case "sweep":
            sweep(panel)
        case "inject":
            panel.simulate("InjectFault", "su", _text(*options.arguments), options.duration or 0)
        case "clear":
            panel.simulate("ClearFaults")


def _warn_of_an_io_error(panel: RemotePanel) -> None:
    """The request is stored, so it is no failure. But the light may not have changed."""
    panel.refresh()
    if "io-error" in panel.properties["Faults"]:
        (history,) = panel.call("GetFaultHistory")
        details = [detail for _, fault, detail, _ in history if fault == "io-error"]
        cause = details[-1] if details else "see `ledblctl faults`"
        print(f"ledblctl: warning: {panel.name} cannot be driven now: {cause}", file=sys.stderr)


def _change_all(panels: list[RemotePanel], options: argparse.Namespace) -> None:
    """One panel's refusal does not keep the others from their change."""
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
    if options.json or options.machine_readable:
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
    options = _parse()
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
            name = "TargetBrightness" if options.command == "get" else "MaxBrightness"
            print(*(panel.properties[name] for panel in panels), sep="\n")
        case "monitor":
            _monitor(client, panels, options)
        case "metrics":
            from ledbld.cli.metrics import metric_lines

            print(*metric_lines(panels), sep="\n")
        case "inhibit":
            from ledbld.cli.inhibit import inhibit

            why = _text(options.why or " ".join(options.arguments))
            return inhibit(client, panels, why, options.arguments)
        case _:
            _change_all(panels, options)
    return 0


def main() -> int:
    return run_command("ledblctl", _command)
