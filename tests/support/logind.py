"""Usage: python -m tests.support.logind. Prints what happens to its lock; SIGUSR1 toggles sleep.

Each argument is an error with which it first refuses the lock.
"""

import os
import signal
import sys
from itertools import cycle

from gi.repository import Gio, GLib

from ledbld.base.loop import watch_fd, watch_signal

PATH, INTERFACE = "/org/freedesktop/login1", "org.freedesktop.login1.Manager"
XML = f"""<node><interface name="{INTERFACE}"><method name="Inhibit">
    {'<arg type="s" direction="in"/>' * 4}<arg type="h" direction="out"/>
</method></interface></node>"""
connection = Gio.bus_get_sync(Gio.BusType.SESSION, None)
going = cycle((True, False))


def inhibit(_connection, _sender, _path, _interface, _method, arguments, invocation):
    if sys.argv[1:]:
        invocation.return_dbus_error(sys.argv.pop(), "not now")
        return
    kept, given = os.pipe()
    fds = Gio.UnixFDList.new_from_array([given])
    invocation.return_value_with_unix_fd_list(GLib.Variant("(h)", (0,)), fds)
    print("taken", arguments[0], arguments[3], flush=True)
    watch_fd(0, kept, GLib.IOCondition.HUP, lambda *_: print("released", flush=True))


def toggle():
    return connection.emit_signal(
        None, PATH, INTERFACE, "PrepareForSleep", GLib.Variant("(b)", (next(going),))
    )


connection.register_object(PATH, Gio.DBusNodeInfo.new_for_xml(XML).interfaces[0], inhibit)
watch_signal(0, signal.SIGUSR1, toggle)
Gio.bus_own_name_on_connection(connection, "org.freedesktop.login1", 0, None, None)
GLib.MainLoop().run()
