"""The supported part numbers, and the class that describes each one."""

from itertools import permutations

from ledbld.chips.bd81a76 import Bd81a76
from ledbld.chips.bd658x import Bd658x
from ledbld.chips.chip import Chip
from ledbld.chips.generic import Generic, Kernel
from ledbld.config.schema import Config, PanelConfig

FAMILIES: dict[str, type[Chip]] = {
    part: family for family in (Bd658x, Bd81a76, Generic, Kernel) for part in family.PARTS
}


def chip_for(config: PanelConfig) -> Chip:
    """Returns the chip of one panel, with no `neighbours`."""
    return FAMILIES[config.chip](config)


def chips_for(config: Config) -> dict[str, Chip]:
    """Returns each panel's chip by panel name, with its `neighbours` filled in."""
    chips = {name: chip_for(panel) for name, panel in config.panel.items()}
    for chip, other in permutations(chips.values(), 2):
        if chip.config.pwm and other.config.pwm and chip.config.pwm.chip == other.config.pwm.chip:
            chip.neighbours.append(other)
    return chips
