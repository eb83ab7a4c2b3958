"""The D-Bus client of `ledblctl`.

It uses jeepney, which takes a third as long to import as dasbus.
"""

import os
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from jeepney import DBusAddress, HeaderFields, MatchRule, Message, MessageType, new_method_call
from jeepney.io.blocking import open_dbus_connection

from ledbld.base.dbus_api import (
    BUS_DRIVER,
    BUS_DRIVER_PATH,
    OBJECT_MANAGER,
    PANEL,
    PROPERTIES,
    ROOT_PATH,
    SERVICE,
    SIMULATOR,
    panel_path,
)
from ledbld.cli.common import CommandError

TIMEOUT_S = 10
RECONNECT_S = 0.5
EVERY_PANEL = "*"

Properties = dict[str, Any]


class RequestError(CommandError):
    """A single request failed. The bus connection is still usable."""


def _unwrap_variants(variants: dict[str, tuple[str, Any]]) -> Properties:
    """Strips the D-Bus signatures from a dictionary of variants."""
    return {name: value for name, (_, value) in variants.items()}


class Client:
    """A blocking connection to the daemon. `bus` is "system" or "session"."""

    def __init__(self, bus: str) -> None:
        self._bus = bus
        self._rules: list[str] = []
        self._connect()

    def _connect(self) -> None:
        bus, address = self._bus, self._bus.upper()
        if bus == "session" and "DBUS_SESSION_BUS_ADDRESS" not in os.environ:
            address = f"unix:path={os.environ.get('XDG_RUNTIME_DIR', '')}/bus"
        try:
            self._connection = open_dbus_connection(address, auth_timeout=TIMEOUT_S)
        except (OSError, ValueError, RuntimeError) as error:
            raise CommandError(
                f"cannot connect to the {bus} bus ({error}); start it, or choose another with --bus"
            ) from error
        self._signals: deque[Message] = deque()
        self._connection.filter(MatchRule(type="signal"), queue=self._signals)

    def panels(self, name: str | None) -> list["RemotePanel"]:
        """Returns the named panel or, for None or "*", all panels in configuration order."""
        (objects,) = self.call(DBusAddress(ROOT_PATH, SERVICE, OBJECT_MANAGER), "GetManagedObjects")
        panels = [RemotePanel(self, path, interfaces) for path, interfaces in objects.items()]
        if name is None or name == EVERY_PANEL:
            return panels
        if named := [panel for panel in panels if panel.path == panel_path(name)]:
            return named
        names = ", ".join(panel.name for panel in panels)
        raise CommandError(f"there is no panel {name!r}; use one of {names}")

    def call(self, address: DBusAddress, member: str, signature: str = "", *arguments: Any) -> Any:
        """Calls a D-Bus method and returns the reply's values as a tuple."""
        request = new_method_call(address, member, signature or None, arguments)
        with self._convert_errors():
            reply = self._connection.send_and_get_reply(request, timeout=TIMEOUT_S)
        if reply.header.message_type is MessageType.error:
            name = reply.header.fields[HeaderFields.error_name]
            raise RequestError(self._explain(name) or next(iter(reply.body), name))
        return reply.body

    def subscribe(self, *, to_changes: bool) -> None:
        """Subscribes to the daemon starting and stopping, and optionally to property changes."""
        rules = [f"sender='{BUS_DRIVER}',member='NameOwnerChanged',arg0='{SERVICE}'"]
        if to_changes:
            rules.append(f"sender='{SERVICE}',member='PropertiesChanged',arg0='{PANEL}'")
        self._rules = rules
        self._add_matches()

    def _add_matches(self) -> None:
        for rule in self._rules:
            self.call(DBusAddress(BUS_DRIVER_PATH, BUS_DRIVER, BUS_DRIVER), "AddMatch", "s", rule)

    def events(self) -> Iterator[bool | tuple[str, Properties]]:
        """Yields the subscribed events indefinitely, and reconnects if the bus disappears.

        An event is True if the daemon may have started, False if it has stopped, or a panel's
        object path with its changed properties.
        """
        while True:
            with suppress(CommandError):
                yield from self._events_until_disconnect()
            yield False
            self._reconnect()
            yield True

    def _reconnect(self) -> None:
        while True:
            self._connection.close()
            time.sleep(RECONNECT_S)
            with suppress(CommandError):
                self._connect()
                self._add_matches()
                return

    def _events_until_disconnect(self) -> Iterator[bool | tuple[str, Properties]]:
        while True:
            with self._convert_errors():
                signal = self._connection.recv_until_filtered(self._signals)
            fields = signal.header.fields
            match fields[HeaderFields.member], signal.body:
                case "NameOwnerChanged", (_, _, owner):
                    yield bool(owner)
                case "PropertiesChanged", (_, dict(changed), _):
                    yield fields[HeaderFields.path], _unwrap_variants(changed)

    @contextmanager
    def _convert_errors(self) -> Iterator[None]:
        """Converts a timeout or a socket error to a `CommandError`."""
        try:
            yield
        except TimeoutError as error:
            raise RequestError("ledbld does not answer; see `journalctl -u ledbld`") from error
        except OSError as error:
            raise CommandError("the connection to the bus was lost; start the bus") from error

    def _explain(self, error_name: str) -> str | None:
        """Returns the cause and the fix for a standard D-Bus error, or None for any other."""
        bus = self._bus
        match error_name.removeprefix("org.freedesktop.DBus.Error."):
            case "ServiceUnknown" | "NameHasNoOwner":
                fix = (
                    "see `systemctl status ledbld`"
                    if bus == "system"
                    else "start it with `ledbld run`"
                )
                return f"ledbld is not running on the {bus} bus; {fix}"
            case "AccessDenied":
                fix = "join group video and log in again, or be root"
                return f"not allowed to change the backlight; {fix}"
            case "NoReply":
                return "ledbld stopped before it answered; see `journalctl -u ledbld`"
        return None


class RemotePanel:
    """A proxy for one panel's D-Bus object. `properties` is a copy that `refresh` updates."""

    def __init__(self, client: Client, path: str, interfaces: dict[str, Any]) -> None:
        self.path = path
        self.properties = _unwrap_variants(interfaces[PANEL])
        self.name: str = self.properties["Name"]
        self._client = client
        self._simulated = SIMULATOR in interfaces

    def call(self, member: str, signature: str = "", *arguments: Any) -> Any:
        return self._call(PANEL, member, signature, *arguments)

    def set(self, name: str, signature: str, value: Any) -> None:
        self._call(PROPERTIES, "Set", "ssv", PANEL, name, (signature, value))

    def simulate(self, member: str, signature: str = "", *arguments: Any) -> None:
        """Calls a method of the panel's Simulator interface."""
        if not self._simulated:
            raise CommandError("this panel is real; faults need `ledbld run --simulate`")
        self._call(SIMULATOR, member, signature, *arguments)

    def refresh(self) -> None:
        self.properties = _unwrap_variants(*self._call(PROPERTIES, "GetAll", "s", PANEL))

    def _call(self, interface: str, member: str, signature: str, *arguments: Any) -> Any:
        address = DBusAddress(self.path, SERVICE, interface)
        return self._client.call(address, member, signature, *arguments)
