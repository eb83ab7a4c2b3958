"""The supported parts."""

from ledbld.chips.bd81a76 import Bd81a76
from ledbld.chips.bd658x import Bd658x
from ledbld.chips.chip import Chip
from ledbld.config.schema import PanelConfig

FAMILIES: dict[str, type[Chip]] = {
    part: family for family in (Bd658x, Bd81a76) for part in family.PARTS
}


def chip_for(config: PanelConfig) -> Chip:
    return FAMILIES[config.chip](config)
