"""Chooses a panel's output. Nothing above this asks which kind it has."""

from ledbld.backend.ports import Board
from ledbld.base.clock import Clock
from ledbld.chips.chip import Chip
from ledbld.chips.kernel import Kernel
from ledbld.driver.kernel_output import KernelOutput
from ledbld.driver.output import Output, OutputEvents
from ledbld.driver.pin_output import PinOutput


def output_for(name: str, chip: Chip, board: Board, clock: Clock, events: OutputEvents) -> Output:
    kind = KernelOutput if isinstance(chip, Kernel) else PinOutput
    return kind(name, chip, board, clock, events)
