"""The daemon's D-Bus objects, on a fake connection that a test can drop at any moment."""

from ledbld.bus.connection import Connection
from ledbld.bus.logind import SleepWatch
from ledbld.bus.panel_interface import PanelInterface


class ScriptedBus:
    """A bus with logind, and optionally with one client that holds an idle inhibitor."""

    listen = Connection.listen
    bus_guid = "scripted"

    def __init__(self, rig, inhibit=True):
        self._on_closed, self._watches = [], []
        self.methods = PanelInterface(self, rig.panel, rig.clock).methods
        if inhibit:
            self.methods["Inhibit"](":1.1", "a soak")
        SleepWatch(self, rig.daemon.panels, rig.clock)

    def lose(self):
        for action in self._on_closed:
            action()
        for on_change in list(self._watches):
            on_change(False)

    def on_closed(self, action):
        self._on_closed.append(action)

    def watch_name(self, name, on_change):
        self._watches.append(on_change)
        return lambda: self._watches.remove(on_change)

    def subscribe(self, remote, signal, receive):
        self.prepare_for_sleep = receive

    def after_reply(self, action):
        action()

    def export(self, *_):
        pass

    emit = request_fd = export
