"""A set of ports that can be reopened after a device has disappeared and returned."""

from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

from ledbld.backend.ports import DeviceError, Port
from ledbld.config.constants import Role

PortT = TypeVar("PortT", bound=Port)


class PortSet(Generic[PortT]):
    """Open ports by role.

    Ports that still work are never reopened, because releasing a GPIO line could make the backlight
    blink.
    """

    def __init__(self, openers: Mapping[Role, Callable[[], PortT]]) -> None:
        self._openers = dict(openers)
        self.ports: dict[Role, PortT] = {}

    def add(self, role: Role, opener: Callable[[], PortT]) -> None:
        """Adds a port, which the next `reopen` opens."""
        self._openers[role] = opener

    def check(self) -> None:
        for port in self.ports.values():
            port.check()

    def reopen(self) -> list[DeviceError]:
        """Opens each port that is missing or whose device has disappeared.

        Returns an error for each port that could not be opened.
        """
        errors = []
        for role, open_port in self._openers.items():
            if port := self.ports.get(role):
                try:
                    port.check()
                    continue
                except DeviceError:
                    self.ports.pop(role).close()
            try:
                self.ports[role] = open_port()
            except DeviceError as error:
                errors.append(error)
        return errors

    def close(self) -> None:
        while self.ports:
            self.ports.popitem()[1].close()
