"""The base class of the D-Bus interfaces. An XML file defines the types of each one's members."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from dasbus.specification import DBusSpecification

from ledbld.base.clock import MS, Clock
from ledbld.base.dbus_api import PROPERTIES, panel_path
from ledbld.bus.connection import Connection, Variant
from ledbld.panel.changes import Cause
from ledbld.panel.panel import Panel

log = logging.getLogger(__name__)

FADE_SIGNAL_INTERVAL_NS = 250 * MS


class Definition(NamedTuple):
    """An interface's introspection XML, and its members by name."""

    xml: str
    members: Mapping[str, Any]


@cache
def _definition(interface: str) -> Definition:
    xml = Path(__file__).with_name(f"{interface}.xml").read_text(encoding="utf-8")
    members = DBusSpecification.from_xml(xml).members
    return Definition(
        xml, {member.name: member for member in members if member.interface_name == interface}
    )


class Interface(ABC):
    """One D-Bus interface of a panel.

    A subclass fills `methods` and `setters` with a handler for each method and writable property. A
    method's handler takes the caller's bus name as its first argument.
    """

    NAME: ClassVar[str]
    methods: Mapping[str, Callable[..., Any]]
    setters: Mapping[str, Callable[[Any], None]]

    def __init__(self, connection: Connection, panel: Panel, clock: Clock) -> None:
        self.path = panel_path(panel.name)
        self.panel = panel
        self._connection = connection
        xml, self._members = _definition(self.NAME)
        self._signalled = self.values()
        self._clock = clock
        self._next_signal_ns = 0
        connection.export(self.path, xml, self._dispatch)

    @abstractmethod
    def values(self) -> dict[str, Any]:
        """Returns the value of every property, by name."""

    def as_variants(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Returns each property's value with its type from the XML."""
        return {name: Variant(self._members[name].type, value) for name, value in values.items()}

    def emit(self, signal: str, *arguments: Any) -> None:
        packed = Variant(self._members[signal].type, arguments)
        self._connection.after_reply(
            partial(self._connection.emit, self.path, self.NAME, signal, packed)
        )

    def signal_changes(self, *, during_fade: bool) -> None:
        """Emits PropertiesChanged if any property has changed. During a fade it is rate-limited."""
        now_ns = self._clock.now_ns()
        if during_fade and now_ns < self._next_signal_ns:
            return
        self._next_signal_ns = now_ns + FADE_SIGNAL_INTERVAL_NS
        before, self._signalled = self._signalled, self.values()
        if changes := {name: now for name, now in self._signalled.items() if now != before[name]}:
            packed = Variant("(sa{sv}as)", (self.NAME, self.as_variants(changes), []))
            self._connection.emit(self.path, PROPERTIES, "PropertiesChanged", packed)

    def _dispatch(self, sender: str, interface: str, member: str, packed: Any) -> Any:
        log.debug("%s: %s calls %s", self.panel.name, sender, member)
        with self.panel.reconcile(Cause.REQUEST, sender):
            return self._call(sender, interface, member, packed.unpack())

    def _call(self, sender: str, interface: str, member: str, arguments: Any) -> Any:
        if interface != PROPERTIES:
            result = self.methods[member](sender, *arguments)
            out_type = self._members[member].out_type
            return Variant(out_type, (result,)) if out_type else None
        if member == "GetAll":
            return Variant("(a{sv})", (self.as_variants(self.values()),))
        name = arguments[1]
        if member == "Get":
            return Variant("(v)", (Variant(self._members[name].type, self.values()[name]),))
        return self.setters[name](arguments[2])
