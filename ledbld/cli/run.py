"""`ledbld run`: sets up logging and runs the daemon on real or simulated hardware."""

import argparse
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path

from ledbld.backend.linux.backend import LinuxBackend
from ledbld.backend.linux.module_backlight import ModuleBacklight
from ledbld.backend.ports import DeviceError
from ledbld.bus.connection import BusError
from ledbld.cli.common import CommandError
from ledbld.config.schema import Config
from ledbld.service.process import Paths, Service


def _stderr_is_journal() -> bool:
    # The variable alone is not enough: a terminal started by systemd passes it to its children.
    status = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


def _start_logging(verbose: bool) -> None:
    handler: logging.Handler = logging.StreamHandler()
    if _stderr_is_journal():
        from systemd.journal import JournalHandler

        handler = JournalHandler(SYSLOG_IDENTIFIER="ledbld")
    logging.getLogger().addHandler(handler)
    logging.getLogger("ledbld").setLevel(logging.DEBUG if verbose else logging.INFO)


def run(
    options: argparse.Namespace, config: Path, state_dir: Path | None, read: Callable[[], Config]
) -> None:
    """Runs the daemon until it stops. `read` returns the contents of the file at `config`."""
    _start_logging(options.verbose)
    try:
        service = Service(Paths(config, state_dir, options.runtime_dir), options.bus, read())
        if not options.simulate:
            service.run(LinuxBackend(service.loop, runtime_dir=options.runtime_dir))
            return
        from ledbld.backend.sim.backend import SimBackend

        simulation = SimBackend(service.config.panel, service.loop, options.trace)
        if options.real_backlight:
            for board in simulation.boards.values():
                board.real_backlight = lambda name: ModuleBacklight(name, service.loop)
        service.run(simulation, simulation)
    except (BusError, DeviceError) as error:
        raise CommandError(str(error)) from error
