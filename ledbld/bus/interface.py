"""One interface of one object: its XML gives the types, and a subclass gives the behaviour."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from dasbus.specification import DBusSpecification

from ledbld.base.clock import MS, Clock
from ledbld.base.dbus_api import PROPERTIES, panel_path
from ledbld.bus.connection import Connection, Variant
from ledbld.panel.controller import Cause
from ledbld.panel.panel import Panel

FADE_ANNOUNCEMENT_NS = 250 * MS


class Definition(NamedTuple):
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
    """One D-Bus interface of a panel. `methods` take the caller's bus name first."""

    NAME: ClassVar[str]
    methods: Mapping[str, Callable[..., Any]]
    setters: Mapping[str, Callable[[Any], None]]

    def __init__(self, connection: Connection, panel: Panel, clock: Clock) -> None:
        self.path = panel_path(panel.name)
        self.panel = panel
        self._connection = connection
        xml, self._members = _definition(self.NAME)
        self._announced = self.values()
        self._clock = clock
        self._quiet_until_ns = 0
        connection.export(self.path, xml, self._dispatch)

    @abstractmethod
    def values(self) -> dict[str, Any]:
        """Returns every property."""

    def as_variants(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Returns each property's value with its type from the XML."""
        return {name: Variant(self._members[name].type, value) for name, value in values.items()}

    def emit(self, signal: str, *arguments: Any) -> None:
        packed = Variant(self._members[signal].type, arguments)
        self._connection.after_reply(
            partial(self._connection.emit, self.path, self.NAME, signal, packed)
        )

    def changed(self, *, during_fade: bool) -> None:
        """Announces the changed properties. During a fade, it does so at intervals only."""
        now_ns = self._clock.now_ns()
        if during_fade and now_ns < self._quiet_until_ns:
            return
        self._quiet_until_ns = now_ns + FADE_ANNOUNCEMENT_NS
        before, self._announced = self._announced, self.values()
        if changes := {name: now for name, now in self._announced.items() if now != before[name]}:
            packed = Variant("(sa{sv}as)", (self.NAME, self.as_variants(changes), []))
            self._connection.emit(self.path, PROPERTIES, "PropertiesChanged", packed)

    def _dispatch(self, sender: str, interface: str, member: str, packed: Any) -> Any:
        with self.panel.reconcile(Cause.REQUEST):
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
