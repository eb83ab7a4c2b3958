"""The ObjectManager. Its objects are fixed for the daemon's life, so it sends no signal."""

from collections.abc import Sequence
from typing import Any

from ledbld.base.names import OBJECT_MANAGER, ROOT_PATH
from ledbld.bus.connection import Connection
from ledbld.bus.interface import Interface, parse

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
        objects: dict[str, list[str]] = {}
        for each in interfaces:
            objects.setdefault(each.path, []).append(f"'{each.NAME}':{each.as_text(each.values())}")
        entries = (f"@o '{path}':{{{','.join(parts)}}}" for path, parts in objects.items())
        return parse(f"({{{','.join(entries)}}},)")

    connection.export(ROOT_PATH, XML, dispatch)
