"""Parses the command line of `ledbld` and runs the subcommand, importing only what it needs."""

import argparse
import gc
import sys
from contextlib import suppress
from pathlib import Path

from ledbld import __version__
from ledbld.cli.common import EXIT_CONFIG, CommandError, add_bus_option
from ledbld.config.constants import DEFAULT_CONFIG

DEFAULT_STATE_DIR = Path("/var/lib/ledbld")


def _pin_and_wire(text: str) -> tuple[str, str]:
    pin, _, wire = text.partition("=")
    if not (pin and wire):
        raise argparse.ArgumentTypeError(f"{text!r} is not PIN=WIRE; write it as in pwm=D0")
    return pin.lower(), wire


def _rate_hz(text: str) -> float:
    with suppress(ValueError):
        if 1 <= float(text) <= 1e12:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a valid rate; write it in hertz, as in 24e6")


def _volts(text: str) -> float:
    with suppress(ValueError):
        if -100 <= float(text) <= 100:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a voltage; write it in volts, as in 1.65")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ledbld", description="Backlight daemon for ROHM's and other LED drivers."
    )
    parser.add_argument("--version", action="version", version=f"ledbld {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="drive the panels")
    check = commands.add_parser("check", help="review a configuration; touches no hardware")
    probe = commands.add_parser("probe", help="list the devices, and print a configuration")
    verify = commands.add_parser("verify", help="judge a capture of the pins")
    first_light = commands.add_parser(
        "first-light", help="write the steps that light the panels early in a boot"
    )
    for command in (run, check, verify, first_light):
        command.add_argument("--config", type=Path, metavar="FILE", help=f"or {DEFAULT_CONFIG}")

    run.add_argument(
        "--simulate", action="store_true", help="simulate the chips; with no --config, a demo board"
    )
    run.add_argument(
        "--real-backlight",
        action="store_true",
        help="with --simulate, use the kernel module's device for [backlight]",
    )
    add_bus_option(run)
    run.add_argument(
        "--state-dir",
        type=Path,
        metavar="DIR",
        help=f"where the settings and the fault history are saved (default: {DEFAULT_STATE_DIR}, "
        "or nowhere with --simulate)",
    )
    run.add_argument(
        "--runtime-dir",
        type=Path,
        metavar="DIR",
        help="a directory in RAM, through which a restart changes nothing",
    )
    run.add_argument(
        "--trace", type=Path, metavar="FILE.vcd", help="with --simulate, write the pins at exit"
    )
    run.add_argument("--verbose", action="store_true", help="log each event and decision")
    check.add_argument("--plot", type=Path, metavar="FILE", help="draw light and frequency")

    for command in (probe, first_light):
        command.add_argument(
            "--device-tree",
            type=Path,
            metavar="PATH",
            help="a .dtb file, or a copy of the running tree",
        )
    first_light.add_argument(
        "--root", type=Path, metavar="DIR", help="with --device-tree, the root of an image"
    )
    probe.add_argument(
        "--overlay", type=Path, metavar="FILE.dts", help="write what hands pwm-backlight over"
    )
    probe.add_argument("--with-module", action="store_true", help="for a board with ledbld-dkms")
    probe.add_argument(
        "--keep-driver",
        action="store_true",
        help="use the devices in /sys/class/backlight as they are",
    )

    verify.add_argument("capture", type=Path, metavar="CAPTURE", help="a VCD, CSV or .sr file")
    verify.add_argument("-d", "--device", metavar="PANEL", help="the first panel by default")
    verify.add_argument(
        "--pin",
        type=_pin_and_wire,
        action="append",
        default=[],
        metavar="PIN=WIRE",
        help="for a wire that does not have its pin's name",
    )
    verify.add_argument(
        "--invert",
        type=str.lower,
        action="append",
        default=[],
        metavar="PIN",
        help="the captured signal is the inverse of this pin",
    )
    verify.add_argument(
        "--sample-rate", type=_rate_hz, metavar="HZ", help="for a file that does not state it"
    )
    verify.add_argument(
        "--threshold",
        type=_volts,
        metavar="VOLTS",
        help="for an oscilloscope's file; by default, halfway between each wire's two levels",
    )
    for command in (check, verify):
        command.add_argument("--json", action="store_true", help="print JSON")
    return parser


def _run(options: argparse.Namespace) -> None:
    """Starts the daemon, with its imports arranged for a short start-up time."""
    from ledbld.config.reader import DEMO_PATH, start_reading

    config = options.config or (DEMO_PATH if options.simulate else DEFAULT_CONFIG)
    state_dir = options.state_dir or (None if options.simulate else DEFAULT_STATE_DIR)
    try:
        # The configuration file is read in the background while the daemon is imported.
        read = start_reading(config, options.runtime_dir, state_dir)
        # PyGObject imports asyncio, which would load OpenSSL for a daemon that opens no port.
        sys.modules.setdefault("ssl", None)  # type: ignore[arg-type]
        # Imports create no garbage, and collection would take a tenth of the import time.
        gc.disable()
        from ledbld.cli.run import run

        gc.freeze()
        gc.enable()
        run(options, config, state_dir, read)
    except ChildProcessError as error:
        raise CommandError(str(error)) from error


def _same_file(path: Path | None, other: Path | None) -> bool:
    try:
        return bool(path and other and path.samefile(other))
    except OSError:
        return False


def command() -> int:
    """Runs the subcommand in `sys.argv` and returns the exit status."""
    parser = _parser()
    options = parser.parse_args()
    if options.command == "run" and options.trace and not options.simulate:
        parser.error("--trace records simulated pins; add --simulate")
    if options.command == "run" and options.real_backlight and not options.simulate:
        parser.error("a real run always uses the real backlight; add --simulate, or leave it out")
    if options.command == "first-light" and options.root and not options.device_tree:
        parser.error("this machine's devices are not those of an image; add --device-tree")
    for output, source in (("trace", "config"), ("plot", "config"), ("overlay", "device_tree")):
        if _same_file(getattr(options, output, None), getattr(options, source, None)):
            parser.error(f"--{output} would overwrite the input file; give it another name")

    from ledbld.config.errors import ConfigError

    try:
        if options.command == "run":
            _run(options)
        elif options.command == "check":
            from ledbld.cli.check import check

            check(options.config or DEFAULT_CONFIG, options.json, options.plot)
        elif options.command == "first-light":
            from ledbld.cli.first_light import first_light

            first_light(options.config, options.device_tree, options.root)
        elif options.command == "verify":
            from ledbld.cli.verify import Options, verify

            inputs = options.capture, options.config or DEFAULT_CONFIG, options.device
            how = Options(dict(options.pin), options.invert, options.sample_rate, options.threshold)
            return verify(*inputs, how, options.json)
        elif options.keep_driver:
            if options.device_tree or options.overlay or options.with_module:
                parser.error("--keep-driver changes nothing on the board; give it no other option")
            from ledbld.cli.keep_driver import print_panels

            print_panels()
        else:
            from ledbld.cli.probe import probe

            probe(options.device_tree, options.overlay, options.with_module)
    except ConfigError as error:
        print(error, file=sys.stderr)
        if options.command == "run":
            from ledbld.base.notify import notify_status

            notify_status(str(error).partition("\n")[0])
        return EXIT_CONFIG
    except ImportError as error:
        raise CommandError(
            f"cannot import a Python module: {error}; install ledbld and its dependencies again"
        ) from error
    return 0
