"""The process around the daemon: the bus, signals and systemd."""

import logging
import signal
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ledbld.backend.ports import Backend
from ledbld.base.loop import Loop, Worker
from ledbld.base.names import SERVICE
from ledbld.bus.connection import BusError, Connection
from ledbld.bus.interface import Interface
from ledbld.bus.logind import SleepWatch
from ledbld.bus.manager import export_manager
from ledbld.bus.panel import PanelInterface
from ledbld.config.errors import ConfigError
from ledbld.config.schema import Config
from ledbld.review.figures import warnings
from ledbld.review.rules import load
from ledbld.service.daemon import Daemon
from ledbld.service.systemd_link import SystemdLink
from ledbld.state.memory import Memory
from ledbld.state.saved import SavedState

if TYPE_CHECKING:
    from ledbld.backend.sim.backend import SimBackend

log = logging.getLogger(__name__)


class Paths(NamedTuple):
    config: Path
    state_dir: Path | None = None
    runtime_dir: Path | None = None


class Service:
    def __init__(self, paths: Paths, bus: str) -> None:
        self._paths = paths
        self.config = load(paths.config)
        self.loop = Loop()
        self._connection = Connection(bus, self.loop.call)
        self._exit_status = 0

    def run(self, backend: Backend, simulation: "SimBackend | None" = None) -> int:
        loop, paths = self.loop, self._paths
        self._log_warnings(self.config)
        saved = SavedState(paths.state_dir, loop, Worker(loop)) if paths.state_dir else None
        daemon = Daemon(self.config, backend, loop, Memory(saved, paths.runtime_dir))
        systemd = SystemdLink(loop, daemon.panels.values())
        self._export(daemon, simulation)

        def stop() -> None:
            systemd.stopping()
            daemon.panels.stop(loop.quit)

        loop.on_signal(signal.SIGTERM, stop)
        loop.on_signal(signal.SIGINT, stop)
        loop.on_signal(signal.SIGUSR1, loop.quit)
        loop.on_signal(signal.SIGHUP, partial(self._reload, daemon))
        self._connection.on_closed(self._on_bus_lost)
        # After the objects, so that no call finds the name without them. Before the devices, so
        # that a second daemon touches none.
        self._own_name()
        daemon.start()
        SleepWatch(self._connection, daemon.panels)
        systemd.ready()
        loop.run()
        self._connection.flush()
        daemon.close()
        return self._exit_status

    def _own_name(self) -> None:
        kind = self._connection.kind
        try:
            owned = self._connection.own(SERVICE)
        except BusError as error:
            raise BusError(
                f"may not own {SERVICE} on the {kind} bus ({error}); install the bus policy and "
                "run as ledbld or root, or use --bus session"
            ) from error
        if not owned:
            raise BusError(f"another ledbld is already running on the {kind} bus; stop it first")

    def _export(self, daemon: Daemon, simulation: "SimBackend | None") -> None:
        interfaces: list[Interface] = []
        for name, panel in daemon.panels.items():
            interfaces.append(PanelInterface(self._connection, panel, self.loop))
            if simulation:
                from ledbld.bus.simulator import SimulatorInterface

                board = simulation.board(name)
                interfaces.append(SimulatorInterface(self._connection, panel, board, self.loop))
        export_manager(self._connection, interfaces)

    @staticmethod
    def _log_warnings(config: Config) -> None:
        for name in config.panel:
            for warning in warnings(config, name):
                log.warning("%s: %s", name, warning)

    def _reload(self, daemon: Daemon) -> None:
        try:
            config = load(self._paths.config)
        except ConfigError as error:
            log.error("The old settings stay, because the new ones are refused:\n%s", error)
            return
        self._log_warnings(config)
        if deferred := daemon.reload(config):
            log.warning("Reloaded, but a restart is needed for %s", ", ".join(deferred))
        else:
            log.info("Reloaded %s", self._paths.config)

    def _on_bus_lost(self) -> None:
        log.error("The bus has gone. Exiting with the pins as they are; start ledbld again.")
        self._exit_status = 1
        self.loop.quit()
