"""The daemon as `ledblctl` sees it."""

from typing import Any

from ledbld.base.names import (
    OBJECT_MANAGER,
    PANEL,
    PROPERTIES,
    ROOT_PATH,
    SERVICE,
    SIMULATOR,
    panel_path,
)
from ledbld.bus.connection import BusError, Connection, Remote, Variant
from ledbld.cli.common import CommandError

Properties = dict[str, Any]


def explain(error: BusError, bus: str) -> str:
    match error.name.removeprefix("org.freedesktop.DBus.Error."):
        case "ServiceUnknown" | "NameHasNoOwner":
            fix = (
                "see `systemctl status ledbld`" if bus == "system" else "start it with `ledbld run`"
            )
            return f"ledbld is not running on the {bus} bus; {fix}"
        case "AccessDenied":
            return (
                "not allowed to change the backlight; join group video and log in again, or be root"
            )
        case "NoReply":
            return "ledbld stopped before it answered; see `journalctl -u ledbld`"
    return str(error)


def list_panels(connection: Connection, name: str | None) -> list["RemotePanel"]:
    """In the order of the configuration. With `name`, just that one."""
    (objects,) = connection.call(Remote(SERVICE, ROOT_PATH, OBJECT_MANAGER), "GetManagedObjects")
    panels = [RemotePanel(connection, path, interfaces) for path, interfaces in objects.items()]
    if named := [panel for panel in panels if name is None or panel.path == panel_path(name)]:
        return named
    names = ", ".join(panel.properties["Name"] for panel in panels)
    raise CommandError(f"there is no panel {name!r}; use one of {names}")


class RemotePanel:
    def __init__(
        self, connection: Connection, path: str, interfaces: dict[str, Properties]
    ) -> None:
        self.path = path
        self.properties = interfaces[PANEL]
        self._connection = connection
        self._simulated = SIMULATOR in interfaces

    def call(self, member: str, signature: str = "", *arguments: Any) -> Any:
        return self._call(PANEL, member, signature, *arguments)

    def switch(self, name: str, on: bool) -> None:
        self._call(PROPERTIES, "Set", "ssv", PANEL, name, Variant("b", on))

    def simulate(self, member: str, signature: str = "", *arguments: Any) -> None:
        if not self._simulated:
            raise CommandError("this panel is real; faults need `ledbld run --simulate`")
        self._call(SIMULATOR, member, signature, *arguments)

    def refresh(self) -> None:
        (self.properties,) = self._call(PROPERTIES, "GetAll", "s", PANEL)

    def _call(self, interface: str, member: str, signature: str, *arguments: Any) -> Any:
        remote = Remote(SERVICE, self.path, interface)
        return self._connection.call(remote, member, signature, *arguments)
