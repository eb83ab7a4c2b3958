"""A D-Bus connection. Every workaround for dasbus is in this module.

The proxies of dasbus have no timeout, and introspect before each first use. Its server looks up a
member by name alone, logs a traceback for each error reply, and leaks memory on each call. So this
module uses the layer below both of them.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

import gi
from dasbus.client.handler import GLibClient
from dasbus.server.handler import GLibServer
from dasbus.typing import unwrap_variant
from gi.repository import Gio, GLib

from ledbld.base.clock import Action
from ledbld.base.dbus_api import BUS_DRIVER, BUS_DRIVER_PATH, RequestError

CALL_TIMEOUT_MS = 10_000
# dasbus wrongly defines this flag as 3, which takes the bus name away from its owner.
DO_NOT_QUEUE = 4
PRIMARY_OWNER = 1

ListenerT = TypeVar("ListenerT")
Variant = GLib.Variant
Dispatch = Callable[[str, str, str, Any], Any]
"""Takes sender, interface, member and the arguments' variant. Returns a variant, or None."""


class BusError(Exception):
    """A failed call. `name` is the D-Bus error name, or empty for a local failure."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


class Remote(NamedTuple):
    """An interface of an object in another process."""

    service: str
    path: str
    interface: str


def _bus_error(error: Any) -> BusError:
    if GLibClient.is_remote_error(error):
        message = GLibClient.get_remote_error_message(error)
        return BusError(message, GLibClient.get_remote_error_name(error))
    return BusError(error.message)


def _leaks_invocations() -> bool:
    """Returns whether this PyGObject leaks 2 KiB for each incoming call.

    Gio hands over a reference with each call. Only some releases of PyGObject release it, and a
    second release would corrupt memory.
    """
    if (3, 50, 0) <= gi.version_info <= (3, 50, 1):
        return False
    return gi.version_info < (3, 57) or not hasattr(
        Gio.DBusConnection, "register_object_with_closures2"
    )


def _unreachable(kind: str, error: Any) -> BusError:
    return BusError(f"cannot connect to the {kind} bus ({error.message})")


def connect_later(
    kind: str, guard: Callable[[Action], None], done: Callable[["Connection | BusError"], None]
) -> None:
    """Connects asynchronously to the "system" or "session" bus, and passes the result to `done`.

    Early in a boot, the bus's socket accepts connections long before the bus daemon replies.
    """

    def finish(_source: Any, pending: Any) -> None:
        result: Connection | BusError
        try:
            result = Connection(Gio.DBusConnection.new_for_address_finish(pending), guard)
        except GLib.Error as error:
            result = _unreachable(kind, error)
        guard(partial(done, result))

    flags = Gio.DBusConnectionFlags
    try:
        address = Gio.dbus_address_get_for_bus_sync(getattr(Gio.BusType, kind.upper()), None)
    except GLib.Error as error:
        done(_unreachable(kind, error))
        return
    as_client = flags.AUTHENTICATION_CLIENT | flags.MESSAGE_BUS_CONNECTION
    Gio.DBusConnection.new_for_address(address, as_client, None, None, finish)


class Connection:
    """A connection to a bus.

    Every callback runs inside `guard`, because GLib would only print an exception that it raises.

    When the connection is closed or lost, everything that was registered through it is released.
    Gio does not do that: it keeps each callback, which keeps the connection and its socket, in a
    cycle that Python's garbage collector cannot see.
    """

    def __init__(self, gio: Any, guard: Callable[[Action], None]) -> None:
        self._gio = gio
        self.bus_guid: str = gio.get_guid()
        """It is different each time the bus is started."""
        self._guard = guard
        # Gio would raise SIGTERM, which would turn the backlight off.
        self._gio.set_exit_on_close(False)
        self._leaks = _leaks_invocations()
        self._after_reply: list[Action] | None = None
        self._close_actions: list[Action] = []
        self._watches: dict[int, Callable[[bool], None]] = {}
        handler = gio.connect("closed", lambda *_: self._release())
        self.on_closed(partial(gio.disconnect, handler))

    def on_closed(self, action: Action) -> None:
        """Runs `action` once, when the connection is closed or lost."""
        self._close_actions.append(action)

    def listen(self, listeners: list[ListenerT], listener: ListenerT) -> None:
        """Adds `listener` to `listeners`, and removes it when the connection closes."""
        listeners.append(listener)
        self.on_closed(partial(listeners.remove, listener))

    def close(self) -> None:
        if self._gio is not None:
            self._gio.close(None, None)
            self._release()

    def _release(self) -> None:
        # Gio closes a lost connection's socket only when the last reference is dropped.
        self._gio = None
        while self._close_actions:
            self._guard(self._close_actions.pop())
        for watch in list(self._watches):
            self._report_presence(watch, False)
            self._unwatch(watch)

    def request_name(self, name: str) -> bool:
        """Requests a bus name. Returns False if another connection owns it."""
        driver = Remote(BUS_DRIVER, BUS_DRIVER_PATH, BUS_DRIVER)
        return PRIMARY_OWNER in self.call(driver, "RequestName", "su", name, DO_NOT_QUEUE)

    def call(self, remote: Remote, member: str, signature: str = "", *arguments: Any) -> Any:
        """Calls a method and waits for it. Returns the reply's values as a tuple."""
        packed = Variant(f"({signature})", arguments)
        try:
            reply = GLibClient.sync_call(
                self._gio, *remote, member, packed, None, timeout=CALL_TIMEOUT_MS
            )
        except GLib.Error as error:
            raise _bus_error(error) from error
        return reply.unpack()

    def request_fd(
        self, remote: Remote, member: str, arguments: Any, done: Callable[[int | BusError], None]
    ) -> None:
        """Asynchronously calls a method that returns a file descriptor.

        `done` is not called if the connection has closed by then.
        """
        from dasbus.unix import GLibClientUnix

        def finish(reply: Callable[[], Any]) -> None:
            try:
                (result,) = unwrap_variant(reply())
            except GLib.Error as error:
                result = _bus_error(error)
            if self._gio is not None:
                self._guard(partial(done, result))
            elif isinstance(result, int):
                os.close(result)

        returns = GLib.VariantType("(h)")
        GLibClientUnix.async_call(
            self._gio, *remote, member, arguments, returns, finish, timeout=CALL_TIMEOUT_MS
        )

    def subscribe(self, remote: Remote, signal: str, receive: Callable[..., None]) -> None:
        def deliver(arguments: Any) -> None:
            self._guard(partial(receive, *arguments.unpack()))

        self.on_closed(GLibClient.subscribe_signal(self._gio, *remote, signal, deliver))

    def watch_name(self, name: str, on_change: Callable[[bool], None]) -> Action:
        """Reports whether `name` is on the bus, once soon after the call and then on each change.

        A closed connection reports False and ends the watch. Returns a function that also ends it.
        """
        watch: int = Gio.bus_watch_name_on_connection(
            self._gio,
            name,
            Gio.BusNameWatcherFlags.NONE,
            lambda *_: self._report_presence(watch, True),
            lambda *_: self._report_presence(watch, False),
        )
        self._watches[watch] = on_change
        return partial(self._unwatch, watch)

    def _report_presence(self, watch: int, present: bool) -> None:
        if on_change := self._watches.get(watch):
            self._guard(partial(on_change, present))

    def _unwatch(self, watch: int) -> None:
        if self._watches.pop(watch, None):
            Gio.bus_unwatch_name(watch)

    def export(self, path: str, xml: str, dispatch: Dispatch) -> None:
        """Exports an object at `path`.

        Gio checks each call against `xml`. Calls to the Properties interface also go to `dispatch`.
        """

        def handle(invocation: Any, interface: str, member: str, arguments: Any) -> None:
            # Signals are sent after the reply, so that the caller does not wait for them.
            deferred = self._after_reply = []
            try:
                reply = dispatch(invocation.get_sender(), interface, member, arguments)
            except RequestError as error:
                invocation.return_dbus_error(error.bus_name, str(error))
            except Exception as error:
                invocation.return_dbus_error(RequestError.bus_name, f"internal error: {error!r}")
                raise
            else:
                invocation.return_value(reply)
            finally:
                if self._leaks:
                    invocation._unref()
                self._after_reply = None
                for action in deferred:
                    action()

        unregister = GLibServer.register_object(
            self._gio, path, xml, lambda *call: self._guard(partial(handle, *call))
        )
        self.on_closed(unregister)

    def after_reply(self, action: Action) -> None:
        """Runs `action` after the reply to the call in progress, or at once if there is none."""
        if self._after_reply is None:
            action()
        else:
            self._after_reply.append(action)

    def emit(self, path: str, interface: str, signal: str, arguments: Any) -> None:
        # This only fails on a closed connection, which `on_closed` reports.
        if self._gio is not None:
            with suppress(GLib.Error):
                GLibServer.emit_signal(self._gio, path, interface, signal, arguments)

    def flush(self) -> None:
        with suppress(GLib.Error):
            self._gio.flush_sync(None)
