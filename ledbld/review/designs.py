"""The design review of each chip family."""

from typing import Any

from ledbld.chips.bd81a76 import Bd81a76
from ledbld.chips.bd658x import Bd658x
from ledbld.chips.chip import Chip
from ledbld.chips.generic import Generic
from ledbld.chips.kernel import Kernel
from ledbld.review.bd81a76 import Bd81a76Design
from ledbld.review.bd658x import Bd658xDesign
from ledbld.review.design import Design
from ledbld.review.generic import GenericDesign
from ledbld.review.kernel import KernelDesign

_DESIGNS: dict[type[Chip], type[Design[Any]]] = {
    Bd658x: Bd658xDesign,
    Bd81a76: Bd81a76Design,
    Generic: GenericDesign,
    Kernel: KernelDesign,
}


def design_of(chip: Chip) -> Design[Any]:
    return _DESIGNS[type(chip)](chip)
