"""The ObjectManager. Its objects are fixed for the daemon's life, so it sends no signal."""

from collections.abc import Sequence
from typing import Any

from ledbld.base.names import OBJECT_MANAGER, ROOT_PATH
from ledbld.bus.connection import Connection, Variant
from ledbld.bus.interface import Interface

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
            objects.setdefault(each.path, {})[each.NAME] = each.as_variants(each.fresh_values())
        return Variant("(a{oa{sa{sv}}})", (objects,))

    connection.export(ROOT_PATH, XML, dispatch)
