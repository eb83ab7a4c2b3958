"""A client that stays on the bus, where busctl would leave after each call."""

from gi.repository import Gio, GLib

FLAGS = (
    Gio.DBusConnectionFlags.AUTHENTICATION_CLIENT | Gio.DBusConnectionFlags.MESSAGE_BUS_CONNECTION
)


class Client:
    def __init__(self, address, panel="main"):
        self.connection = Gio.DBusConnection.new_for_address_sync(address, FLAGS, None, None)
        self.path = f"/org/ledbld1/panel/{panel}"

    def call(self, interface, member, signature="", *arguments):
        packed = GLib.Variant(f"({signature})", arguments)
        return self.send(interface, member, packed).unpack()

    def send(self, interface, member, packed):
        return self.connection.call_sync(
            "org.ledbld1", self.path, interface, member, packed, None, 0, -1, None
        )

    def record_signals(self):
        """Returns a function that gives all signals so far, as (name, *arguments)."""
        signals = []

        def receive(_connection, _sender, _path, _interface, name, arguments):
            signals.append((name, *arguments.unpack()))

        self.connection.signal_subscribe(None, None, None, self.path, None, 0, receive)

        def so_far():
            # A round trip, so that all that was sent before it has arrived.
            self.call("org.ledbld1.Panel", "GetFaultHistory")
            while GLib.MainContext.default().iteration(False):
                pass
            return signals

        so_far()
        return so_far

    def close(self):
        self.connection.close_sync(None)
