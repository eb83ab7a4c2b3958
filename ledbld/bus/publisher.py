"""The daemon's name and objects, on a bus that may come late and may be restarted."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from ledbld.base.clock import MS, SECOND, Backoff, Timer
from ledbld.base.dbus_api import OBJECT_MANAGER, ROOT_PATH, SERVICE
from ledbld.base.loop import Loop
from ledbld.bus.connection import BusError, Connection, Variant, connect_later
from ledbld.bus.interface import Interface
from ledbld.bus.logind import SleepWatch
from ledbld.panel.controller import Cause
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


def export_manager(connection: Connection, interfaces: Sequence[Interface]) -> None:
    def dispatch(sender: str, interface: str, member: str, arguments: Any) -> Any:
        objects: dict[str, dict[str, Any]] = {}
        for each in interfaces:
            with each.panel.reconcile(Cause.REQUEST):
                objects.setdefault(each.path, {})[each.NAME] = each.as_variants(each.values())
        return Variant("(a{oa{sa{sv}}})", (objects,))

    connection.export(ROOT_PATH, XML, dispatch)


class NameTakenError(BusError):
    pass


class NameForbiddenError(BusError):
    pass


class Publisher:
    """Keeps the daemon on the bus.

    `on_attempt` gets None when the name is owned, and otherwise the reason.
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
        self._delays = Backoff(50 * MS, 2 * SECOND)
        self._said: type[BusError] | None = None

    def connect(self) -> None:
        connect_later(self._kind, self._loop.call, self._on_connected)

    def warn_no_bus(self, error: BusError) -> None:
        """Warns that there is no bus, once for each absence and kind of cause."""
        if not self._connection and self._said is not type(error):
            self._said = type(error)
            log.warning("The panels are lit and watched without D-Bus for now: %s", error)

    def flush(self) -> None:
        if self._connection:
            self._connection.flush()

    def _on_connected(self, result: Connection | BusError) -> None:
        error = result if isinstance(result, BusError) else self._serve(result)
        if error:
            self._retry.start(self._delays.next_ns())
        elif self._said:
            self._said = None
            log.info("Now on the %s bus as %s", self._kind, SERVICE)
        self._on_attempt(error)

    def _serve(self, connection: Connection) -> BusError | None:
        # The objects come first, so that no call finds the name without them.
        export_manager(connection, self._interfaces(connection))
        if error := self._own_name(connection):
            connection.close()
            return error
        self._connection = connection
        self._delays.reset()
        connection.on_closed(self._on_lost)
        SleepWatch(connection, self._panels, self._loop)
        return None

    def _own_name(self, connection: Connection) -> BusError | None:
        try:
            if connection.own(SERVICE):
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

    def _on_lost(self) -> None:
        self._connection = None
        self.warn_no_bus(BusError(f"the {self._kind} bus has gone"))
        self._retry.start(self._delays.next_ns())
