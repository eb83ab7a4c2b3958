"""What a panel needs from whatever makes its light."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from enum import Flag, auto
from functools import partial
from typing import ClassVar, NamedTuple

from ledbld.base.clock import Action, Clock, Timer
from ledbld.config.schema import Brightness
from ledbld.policy.levels import Levels
from ledbld.policy.waveform import Waveform

TimedSequence = Iterator[float]
"""Yields the time that must have come before its next step."""


class OutputEvents(NamedTuple):
    """What an output tells the panel.

    `reset` is called whenever the light has been switched off. `lit` alone does not show each
    reset: on a busy host, every wait of a sequence can be over as it begins.
    `request` is called with the level that another program has set, and returns whether the panel
    has taken it. `in_use` returns whether there has just been input under another program's 0.
    """

    reconcile: Callable[[Action | None], None]
    on_off: Action
    on_external_level: Callable[[int], bool]
    recently_used: Callable[[], bool]


class ExternalOff(Flag):
    """The ways in which something other than ledbld keeps the panel dark."""

    NONE = 0
    ZERO = auto()
    """Another program has written a dark step."""
    POWER_DOWN = auto()
    BLANK = auto()


class Output(ABC):
    """Shows a level. After any exception it is no longer `connected`, until `connect` succeeds.

    What is not abstract here holds for an output that only ledbld drives.
    """

    MUST_BE_OFF_FOR_SUSPEND: ClassVar[bool] = True

    def __init__(self, clock: Clock, events: OutputEvents) -> None:
        self.connected = False
        self.is_on = False
        self._clock = clock
        self._events = events
        self._timer = Timer(clock, partial(events.reconcile, self._advance))
        self._sequence: TimedSequence | None = None

    @property
    def settled(self) -> bool:
        """Whether no start or stop sequence is under way."""
        return self._sequence is None

    @property
    @abstractmethod
    def in_reset(self) -> bool:
        """Whether the light is known to be switched off."""

    @property
    def may_stay_on(self) -> bool:
        """Whether the light may stay on when ledbld asks for dark."""
        return not (self.connected or self.in_reset)

    @property
    def external_off(self) -> ExternalOff:
        return ExternalOff.NONE

    @property
    def overridden(self) -> bool:
        """Whether another program holds the light above a ceiling, or outside a limit."""
        return False

    @property
    @abstractmethod
    def duty(self) -> float:
        """The share of the time for which the chip's dimming pin is high."""

    @property
    @abstractmethod
    def waveform(self) -> Waveform:
        """The PWM's period and duty. Both are 0 where there is none, or it is not known."""

    @property
    @abstractmethod
    def levels(self) -> Levels: ...

    @property
    def min_tick_ns(self) -> int:
        """The shortest time between two steps of a fade that the output can afford."""
        return 0

    @abstractmethod
    def rescale(self, brightness: Brightness) -> None:
        """Takes a new curve, floor or ceiling. The next `show` applies it."""

    @abstractmethod
    def connect(self, likely_level: int) -> None:
        """Opens the devices. A light that is on stays as it is."""

    @abstractmethod
    def check(self) -> None:
        """Raises DeviceError if a device has gone."""

    @abstractmethod
    def read_level(self, likely: int) -> int:
        """Returns the level that the hardware shows, or `likely` if that one fits."""

    def actual_level(self, level: int) -> int | None:
        """Returns the level that is lit after `show(level)`, or None if that is not known."""
        return level if self.connected else None

    def same_output(self, level: float, other: float) -> bool:
        """Returns whether the output is too coarse to show a difference between two levels."""
        return level == other

    def has_unseen_changes(self) -> bool:
        """Returns whether `poll` or `show` has work to do. It changes nothing."""
        return False

    def poll(self) -> None:  # noqa: B027
        """Finds out what other programs and the driver have done to the light."""

    def cancel_external_off(self) -> None:  # noqa: B027
        """Makes the next `show` end another program's darkness, and write in any case."""

    def restore_external_zero(self) -> None:  # noqa: B027
        """Takes over another program's dark step from an earlier daemon. Call it first."""

    @abstractmethod
    def set_level(self, level: float, user_level: float) -> None:
        """Sets the light. 0 is dark. `user_level` is what it would be with no ceiling."""

    @abstractmethod
    def restart(self) -> bool:
        """Switches a lit chip off and on again, to clear a fault. Returns whether it could."""

    @abstractmethod
    def close(self) -> None:
        """Lets go of the devices, and leaves the light as it is."""

    @abstractmethod
    def _disconnect(self) -> None:
        """Ends any sequence after an exception."""

    def _run(self, sequence: TimedSequence) -> None:
        self._timer.cancel()
        self._sequence = sequence
        self._advance()

    def _advance(self) -> None:
        try:
            for due_ns in self._sequence or ():
                if (wait_ns := due_ns - self._clock.now_ns()) > 0:
                    self._timer.start(wait_ns)
                    return
        except Exception:
            self._disconnect()
            raise
        self._sequence = None
