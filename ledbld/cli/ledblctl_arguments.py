"""Parses the command line of `ledblctl`. Options may come before or after the subcommand."""

import argparse
import re
import sys
from argparse import ArgumentTypeError
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import NamedTuple, NoReturn

from ledbld import __version__
from ledbld.cli.common import EXIT_USAGE
from ledbld.config.constants import WEEK_S
from ledbld.policy.curve import level_at_percent

COMMANDS = {
    "info": "describe the panels (the default)",
    "get": "print the level",
    "max": "print the highest level",
    "set": "set the level: 500, 50%%, +10, 10+, 10-, +10%%, 10%%+ or 10%%-",
    "on": "switch the panel on",
    "off": "switch the panel off, keeping its level",
    "sleep": "turn the backlight off until the next touch or key press",
    "idle": "set the times until the panel dims and goes dark, or print them",
    "inhibit": "stay awake while the command after -- runs",
    "hold": "keep LEVEL (500 or 50%%) or more while the command after -- runs",
    "auto": "follow the light sensor (on), or stop (off)",
    "reset": "reset the chip, and start the recovery again",
    "faults": "print the present and the recent faults",
    "changes": "print the recent changes of level, and their causes",
    "monitor": "follow the panel until interrupted",
    "metrics": "print the state and the counts for Prometheus",
    "sweep": "drive the hardest changes of level, for `ledbld verify`",
    "inject": "cause a fault in a simulated chip, such as led-open",
    "clear": "remove the causes of simulated faults",
}
# These run the command that follows --.
JOB_COMMANDS = ("inhibit", "hold")
# Maps each option to its argparse destination and the subcommands that accept it.
COMMAND_OPTIONS = {
    "--fade": ("fade", ("set",)),
    "--for": ("duration", ("inject",)),
    "--why": ("why", JOB_COMMANDS),
    "--dim": ("dim", ("idle",)),
    "--off": ("off", ("idle",)),
}

VALUE_PATTERN = re.compile(r"(\+)?([0-9]{1,9}(?:\.[0-9]+(?=%))?)(%)?(?(1)|([+-])?)")


class Value(NamedTuple):
    """The argument of `set`: an absolute level or a relative change, optionally in percent.

    `direction` is 1 to increase, -1 to decrease, and 0 for an absolute level.
    """

    amount: float
    percent: bool
    direction: int

    @classmethod
    def parse(cls, text: str) -> "Value":
        if not (match := VALUE_PATTERN.fullmatch(text)):
            raise ArgumentTypeError(
                f"{text!r} is not a valid level; write 500, 50%, +10, 10+, 10-, +10%, 10%+ or 10%-"
            )
        before, amount, percent, after = match.groups()
        return cls(float(amount), bool(percent), {"+": 1, "-": -1, None: 0}[before or after])

    def levels(self, max_level: int) -> int:
        """Returns the amount as a number of levels."""
        return level_at_percent(self.amount, max_level) if self.percent else int(self.amount)


def _held_level(text: str) -> Value:
    with suppress(ArgumentTypeError):
        if not (value := Value.parse(text)).direction:
            return value
    raise ArgumentTypeError(f"{text!r} is not a level that can be held; write 500 or 50%")


class _Parser(argparse.ArgumentParser):
    """An argument parser whose errors have the same prefix for every subcommand."""

    def error(self, message: str) -> NoReturn:
        self.print_usage(sys.stderr)
        self.exit(EXIT_USAGE, f"ledblctl: error: {message}\n")


def _milliseconds(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a valid time; write whole milliseconds, as in 200"
        )
    return int(text)


def _seconds(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 10 and int(text) <= WEEK_S):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a valid time; write whole seconds up to {WEEK_S}, or 0 for never"
        )
    return int(text)


def _parser() -> argparse.ArgumentParser:
    # A fixed width: to query the terminal, argparse imports shutil and three compression modules.
    formatter = partial(argparse.HelpFormatter, width=80)
    # No defaults here, or a subcommand's parser would overwrite the options given before it.
    shared = _Parser(add_help=False, argument_default=argparse.SUPPRESS, formatter_class=formatter)
    add = shared.add_argument
    add("--version", action="version", version=f"ledblctl {__version__}")
    add("--bus", choices=("system", "session"), help="system by default")
    default = "default: all for info, faults, changes and metrics, and otherwise the first"
    add("-d", "--device", metavar="PANEL", help=f"a panel's name, or '*' for all ({default})")
    add("-m", "--machine-readable", action="store_true", help="print lines as brightnessctl does")
    add("--json", action="store_true", help="print JSON")
    add("--fade", type=_milliseconds, metavar="MS", help="with set; the panel's own by default")
    add("--for", type=_milliseconds, metavar="MS", dest="duration", help="with inject")
    add("--why", metavar="TEXT", help="with inhibit or hold, for the journal")
    add("--dim", type=_seconds, metavar="SECONDS", help="with idle; 0 is never")
    add("--off", type=_seconds, metavar="SECONDS", help="with idle; 0 is never")

    parser = _Parser(prog="ledblctl", parents=[shared], formatter_class=formatter)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    by_name = {
        name: commands.add_parser(name, help=text, parents=[shared], formatter_class=formatter)
        for name, text in COMMANDS.items()
    }
    by_name["set"].add_argument("value", type=Value.parse, metavar="VALUE")
    by_name["hold"].add_argument("level", type=_held_level, metavar="LEVEL")
    by_name["auto"].add_argument("switch", choices=("on", "off"))
    by_name["inject"].add_argument("kind", metavar="KIND")
    return parser


def parse_arguments() -> argparse.Namespace:
    """Parses `sys.argv`. In the result, `job` is the command that `inhibit` or `hold` runs."""
    parser, words, job = _parser(), sys.argv[1:], []
    if "--" in words:
        end = words.index("--")
        # Options after -- belong to that command.
        words, job = words[:end], words[end + 1 :]
        if not set(JOB_COMMANDS).intersection(words):
            words, job = words + job, []
    for word, value in pairwise(words):
        if word == "set" and value[:1] == "-" and value[1:2].isdigit():
            parser.error(f"to lower the level, put the sign last: set {value[1:]}-")

    defaults = dict.fromkeys(("device", "json", "machine_readable"))
    defaults |= {name: None for name, _ in COMMAND_OPTIONS.values()}
    options = parser.parse_args(words, argparse.Namespace(bus="system", job=job, **defaults))
    options.command = options.command or "info"
    if options.command in JOB_COMMANDS and not job:
        parser.error(f"{options.command} takes a COMMAND, after --")
    if job and options.command not in JOB_COMMANDS:
        parser.error("only inhibit and hold take a COMMAND")
    for option, (name, commands) in COMMAND_OPTIONS.items():
        if getattr(options, name) is not None and options.command not in commands:
            parser.error(f"{option} is valid only with {' or '.join(commands)}")
    return options
