"""The `power-supply` of a backlight node, switched through an attribute of ledbld_bl."""

from pathlib import Path

from ledbld.backend.linux.pwm import find_pwm_chip
from ledbld.backend.linux.pwm_backlight import uses_channel
from ledbld.backend.linux.sysfs import Attribute
from ledbld.backend.ports import DeviceError, NodeSupply
from ledbld.config.schema import PwmChannel


def supply_attribute(sys: Path, supply: NodeSupply) -> Path:
    return sys / "bus/platform/devices" / supply.device / "supply"


def find_node_supply(sys: Path, pwm: PwmChannel) -> NodeSupply | None:
    """Implements `OutputBoard.find_node_supply`. Returns None while the PWM chip is missing."""
    for attribute in sys.glob("bus/platform/drivers/ledbld-backlight/*/supply"):
        try:
            if uses_channel(attribute.parent, find_pwm_chip(sys, pwm), pwm.channel):
                return NodeSupply(attribute.parent.name)
        except DeviceError:
            break
    return None


class SupplyOutput:
    """An OutputLine for a NodeSupply. The module keeps its state when the daemon exits."""

    driven = True

    def __init__(self, sys: Path, supply: NodeSupply) -> None:
        self._attribute = Attribute(supply_attribute(sys, supply))

    def read(self) -> bool:
        return self._attribute.read() == "1"

    def write(self, high: bool) -> None:
        self._attribute.write(int(high))

    def resync(self) -> None:
        """Does nothing, since a regulator has no direction to lose."""

    def check(self) -> None:
        self._attribute.check()

    def close(self) -> None:
        self._attribute.close()
