"""Publishes the daemon's name and objects on a bus that may start late or restart."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from ledbld.base.clock import MS, SECOND, Backoff, Timer
from ledbld.base.dbus_api import OBJECT_MANAGER, ROOT_PATH, SERVICE
from ledbld.base.loop import Loop
from ledbld.bus.connection import BusError, Connection, Variant, connect_later
from ledbld.bus.interface import Interface
from ledbld.bus.logind import SleepWatch
from ledbld.panel.changes import Cause
from ledbld.panel.panels import Panels

log = logging.getLogger(__name__)

XML = f"""
<node>
  <interface name="{OBJECT_MANAGER}">
    <method name="GetManagedObjects">
      <arg name="objects" type="a{{oa{{sa{{sv}}}}}}" direction="out"/>
    </method>
    <signal name="InterfacesAdded">
      <arg name="object" type="o"/>
      <arg name="interfaces" type="a{{sa{{sv}}}}"/>
    </signal>
    <signal name="InterfacesRemoved">
      <arg name="object" type="o"/>
      <arg name="interfaces" type="as"/>
    </signal>
  </interface>
</node>
"""


def _export_object_manager(connection: Connection, interfaces: Sequence[Interface]) -> None:
    """Exports the ObjectManager interface, which lists `interfaces` with their properties."""

    def dispatch(sender: str, interface: str, member: str, arguments: Any) -> Any:
        objects: dict[str, dict[str, Any]] = {}
        for each in interfaces:
            with each.panel.reconcile(Cause.REQUEST):
                objects.setdefault(each.path, {})[each.NAME] = each.as_variants(each.values())
        return Variant("(a{oa{sa{sv}}})", (objects,))

    connection.export(ROOT_PATH, XML, dispatch)


class NameTakenError(BusError):
    """Another process owns the daemon's bus name."""


class NameForbiddenError(BusError):
    """The bus policy does not allow this process to own the daemon's bus name."""


class Publisher:
    """Connects to the bus, exports the objects and owns the name. It retries after any failure.

    `kind` is "system" or "session". `interfaces` creates the objects for a new connection. After
    each attempt, `on_attempt` is called with the error, or with None if the name is owned.
    """

    def __init__(
        self,
        kind: str,
        loop: Loop,
        panels: Panels,
        interfaces: Callable[[Connection], list[Interface]],
        on_attempt: Callable[[BusError | None], None],
    ) -> None:
        self._kind = kind
        self._loop = loop
        self._panels = panels
        self._interfaces = interfaces
        self._on_attempt = on_attempt
        self._connection: Connection | None = None
        self._retry = Timer(loop, self.connect)
        self._delays = Backoff(50 * MS, 5 * SECOND)
        self._warned_of: set[type[BusError]] = set()

    def connect(self) -> None:
        connect_later(self._kind, self._loop.call, self._on_connected)

    def warn_no_bus(self, error: BusError) -> None:
        """Warns that the bus is unavailable, once for each outage and type of error."""
        if not self._connection and type(error) not in self._warned_of:
            self._warned_of.add(type(error))
            log.warning("The panels are driven and monitored without D-Bus for now: %s", error)

    def flush(self) -> None:
        if self._connection:
            self._connection.flush()

    def _on_connected(self, result: Connection | BusError) -> None:
        error = result if isinstance(result, BusError) else self._publish(result)
        if error:
            self._retry.start(self._delays.next_ns())
            # With no bus, the owners of an earlier daemon's holds could never release them.
            for panel in self._panels.values():
                if panel.holds:
                    panel.set_holds(())
        elif self._warned_of:
            self._warned_of.clear()
            log.info("Now on the %s bus as %s", self._kind, SERVICE)
        self._on_attempt(error)

    def _publish(self, connection: Connection) -> BusError | None:
        # Export the objects first, so that they exist as soon as a client sees the name.
        _export_object_manager(connection, self._interfaces(connection))
        if error := self._request_name(connection):
            connection.close()
            return error
        self._connection = connection
        self._delays.reset()
        connection.on_closed(self._on_disconnected)
        SleepWatch(connection, self._panels, self._loop)
        return None

    def _request_name(self, connection: Connection) -> BusError | None:
        try:
            if connection.request_name(SERVICE):
                return None
        except BusError as error:
            if not error.name.endswith("AccessDenied"):
                return error
            return NameForbiddenError(
                f"may not own {SERVICE} on the {self._kind} bus ({error}); install the bus policy "
                "and run as ledbld or root, or use --bus session"
            )
        return NameTakenError(
            f"another ledbld is already running on the {self._kind} bus; stop it first"
        )

    def _on_disconnected(self) -> None:
        self._connection = None
        self.warn_no_bus(BusError(f"lost the connection to the {self._kind} bus"))
        self._retry.start(self._delays.next_ns())
