"""The daemon's process: the single-instance lock, the bus, signals, reloading and systemd."""

import fcntl
import logging
import os
import signal
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ledbld.backend.ports import Backend, DeviceError
from ledbld.base.clock import SECOND, Action, Timer
from ledbld.base.loop import Loop, Worker
from ledbld.base.notify import under_systemd
from ledbld.bus.connection import BusError, Connection
from ledbld.bus.interface import Interface
from ledbld.bus.panel_interface import PanelInterface
from ledbld.bus.publisher import NameForbiddenError, NameTakenError, Publisher
from ledbld.config.cache import ConfigCache
from ledbld.config.errors import ConfigError
from ledbld.config.reader import Reader
from ledbld.config.schema import Config
from ledbld.service.daemon import Daemon
from ledbld.service.systemd_link import SystemdLink
from ledbld.state.store import StateStore
from ledbld.validation.figures import warnings
from ledbld.validation.rules import check_rules

if TYPE_CHECKING:
    from ledbld.backend.sim.backend import SimBackend

log = logging.getLogger(__name__)

# Readiness waits this long for the bus, so that the name is normally owned before READY=1.
BUS_TIMEOUT_NS = 2 * SECOND
WITHOUT_SYSTEMD = (
    "Not started by systemd. Nothing holds the GPIO lines between two runs, so a restart can "
    "blink, and nothing restarts a daemon that hangs."
)

SERVICE_RUNTIME_DIR = Path("/run/ledbld")
# systemd/before-shutdown sends SIGUSR2, and waits for this file in the runtime directory.
READY_FOR_SHUTDOWN_FILE = "ready-for-shutdown"


def _lock_directory(directory: Path) -> bool:
    """Locks a directory until the process ends. Returns False if there is no such directory."""
    try:
        fd = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    except OSError:
        return False
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        raise DeviceError(
            f"another ledbld is already running with {directory}; stop it first"
        ) from error
    return True


class Paths(NamedTuple):
    """The configuration file, and the directories for persistent and for runtime state."""

    config: Path
    state_dir: Path | None = None
    runtime_dir: Path | None = None


class Service:
    """Runs the daemon in a main loop.

    The backlight starts without waiting for the bus, unless the bus name is the only way to detect
    that another daemon is running.
    """

    def __init__(self, paths: Paths, bus: str, config: Config) -> None:
        self._paths = paths
        self._bus = bus
        self._reader: Reader | None = None
        self._unwatch: Action
        self._reload_again = False
        self.config = check_rules(paths.config, config)
        self.loop = Loop()
        self._bus_timeout = Timer(self.loop, self._on_bus_timeout)
        self._fatal_error: BusError | None = None
        self._started = False

    def run(self, backend: Backend, simulation: "SimBackend | None" = None) -> None:
        """Runs until a signal ends the daemon. `simulation` is `backend`, if that is simulated."""
        loop, paths = self.loop, self._paths
        self._locked = self._lock_runtime_dir(real=not simulation)
        self._log_warnings(self.config)
        if not (simulation or under_systemd()):
            log.warning(WITHOUT_SYSTEMD)
        store = StateStore(paths.state_dir, paths.runtime_dir, loop, partial(Worker, loop))
        self._daemon = daemon = Daemon(self.config, backend, loop, store)
        self._systemd = SystemdLink(loop, daemon)
        interfaces = partial(self._interfaces, simulation)
        self._publisher = Publisher(self._bus, loop, daemon.panels, interfaces, self._on_attempt)
        if self._locked:
            self._start()
        self._bus_timeout.start(BUS_TIMEOUT_NS)
        loop.call_later(0, self._publisher.connect)
        loop.run()
        if self._fatal_error:
            raise self._fatal_error
        self._publisher.flush()
        daemon.close()

    def _lock_runtime_dir(self, real: bool) -> bool:
        """Locks the runtime directory. Returns whether the lock rules out a second daemon.

        Only a lock on the system service's directory does. `real` is False in a simulation.
        """
        if directory := self._paths.runtime_dir:
            with suppress(OSError):
                directory.mkdir(parents=True, exist_ok=True)
            service_dirs = SERVICE_RUNTIME_DIR, Path(os.environ.get("RUNTIME_DIRECTORY", "/"))
            if _lock_directory(directory) and directory.resolve() in service_dirs:
                return True
        return real and self._bus == "system" and _lock_directory(SERVICE_RUNTIME_DIR)

    def _start(self) -> None:
        if self._started:
            return
        self._started = True
        self._daemon.start()
        self.loop.on_mount(self._daemon.mounts_changed)
        self._daemon.mounts_changed()
        self.loop.on_signal(signal.SIGTERM, self._stop)
        self.loop.on_signal(signal.SIGINT, self._stop)
        self.loop.on_signal(signal.SIGUSR1, self.loop.quit)
        self.loop.on_signal(signal.SIGUSR2, self._begin_shutdown)
        self.loop.on_signal(signal.SIGHUP, self._reload)

    def _begin_shutdown(self) -> None:
        def report_ready() -> None:
            log.info("The system is shutting down, so the state has been saved for the last time")
            if directory := self._paths.runtime_dir:
                with suppress(OSError):
                    (directory / READY_FOR_SHUTDOWN_FILE).touch()

        self._daemon.begin_shutdown(report_ready)

    def _stop(self) -> None:
        self._systemd.stopping()
        self._daemon.panels.stop(self.loop.quit)

    def _on_attempt(self, error: BusError | None) -> None:
        """Handles a result from the publisher. Only the first, before the timeout, can be fatal."""
        if self._bus_timeout.pending:
            self._bus_timeout.cancel()
            started_manually = isinstance(error, NameForbiddenError) and not self._locked
            if started_manually or isinstance(error, NameTakenError):
                self._fatal_error = error
                self.loop.quit()
                return
            self._become_ready()
        if error:
            self._publisher.warn_no_bus(error)

    def _on_bus_timeout(self) -> None:
        self._become_ready()
        self._publisher.warn_no_bus(BusError(f"the {self._bus} bus does not answer yet"))

    def _become_ready(self) -> None:
        self._start()
        self._systemd.ready()

    def _interfaces(
        self, simulation: "SimBackend | None", connection: Connection
    ) -> list[Interface]:
        interfaces: list[Interface] = []
        for name, panel in self._daemon.panels.items():
            interfaces.append(PanelInterface(connection, panel, self.loop))
            if simulation:
                from ledbld.bus.simulator_interface import SimulatorInterface

                board = simulation.board(name)
                interfaces.append(SimulatorInterface(connection, panel, board, self.loop))
        return interfaces

    @staticmethod
    def _log_warnings(config: Config) -> None:
        for name in config.panel:
            for warning in warnings(config, name):
                log.warning("%s: %s", name, warning)

    def _reload(self) -> None:
        """Starts reading the configuration file, or queues a reload if one is in progress."""
        self._reload_again = bool(self._reader)
        if not self._reader:
            try:
                cache = ConfigCache(self._paths.config, self._paths.runtime_dir)
                self._reader = Reader(self._paths.config, cache, fork=False)
            except ChildProcessError as error:
                log.error("The old settings stay: %s", error)
                return
            self._unwatch = self.loop.watch(
                self._reader.fd, partial(self._on_config_read, self._reader)
            )

    def _on_config_read(self, reader: Reader) -> None:
        self._unwatch()
        self._reader = None
        try:
            self._apply_config(check_rules(self._paths.config, reader.result()))
        except (ConfigError, ChildProcessError) as error:
            log.error("The old settings stay, because the new ones are rejected:\n%s", error)
        if self._reload_again:
            self._reload()

    def _apply_config(self, config: Config) -> None:
        self._log_warnings(config)
        if deferred := self._daemon.reload(config):
            log.warning("Reloaded, but a restart is needed for %s", ", ".join(deferred))
        else:
            log.info("Reloaded %s", self._paths.config)
