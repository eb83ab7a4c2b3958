"""The interface between a panel and the hardware that sets its brightness.

`PinOutput` drives an LED driver chip's pins, and `KernelOutput` writes to a kernel backlight
device.
"""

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
"""A generator that yields, in clock nanoseconds, the earliest time at which it may be resumed."""


class OutputEvents(NamedTuple):
    """Callbacks from an output to its panel.

    `reconcile(action)` is called by each of the output's timers. The panel runs `action`, if there
    is one, and then updates the output with `poll` and `set_level`.

    `on_off` is called whenever the backlight has been turned off. Reading `is_on` would miss some
    resets: on a busy host, every delay of a sequence can have elapsed already, so that the whole
    sequence runs in one call.

    `on_external_level` is called with the level that another program has set. It returns whether
    the panel has adopted that level.

    `recently_used` returns whether there has just been input while another program's 0 was in
    force.
    """

    reconcile: Callable[[Action | None], None]
    on_off: Action
    on_external_level: Callable[[int], bool]
    recently_used: Callable[[], bool]


class ExternalOff(Flag):
    """The ways in which something other than ledbld can keep the backlight off."""

    NONE = 0
    ZERO = auto()
    """Another program has written 0, or another raw value that means off, to `brightness`."""
    POWER_DOWN = auto()
    """`bl_power` is not 0, and neither ledbld nor a blanked display is the cause."""
    BLANK = auto()
    """The display is blanked."""


class Output(ABC):
    """Sets a backlight to a level, and runs the timed sequences that start and stop it.

    After any exception, `connected` is False until `connect` succeeds. The default implementations
    suit an output that only ledbld writes to.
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
        """Whether no start or stop sequence is in progress."""
        return self._sequence is None

    @property
    @abstractmethod
    def in_reset(self) -> bool:
        """Whether the backlight is known to be off."""

    @property
    def may_stay_on(self) -> bool:
        """Whether the backlight may stay visibly on when ledbld sets level 0."""
        return not (self.connected or self.in_reset)

    @property
    def external_off(self) -> ExternalOff:
        return ExternalOff.NONE

    @property
    def overridden(self) -> bool:
        """Whether another program keeps the brightness beyond a ceiling, a hold or a limit."""
        return False

    @property
    @abstractmethod
    def duty(self) -> float:
        """The fraction of the time for which the chip's dimming pin is high."""

    @property
    @abstractmethod
    def waveform(self) -> Waveform:
        """The PWM's period and duty. Both are 0 if there is no PWM, or if they are not known."""

    @property
    @abstractmethod
    def levels(self) -> Levels: ...

    @property
    def min_tick_ns(self) -> int:
        """The minimum interval between two writes of a fade."""
        return 0

    @abstractmethod
    def rescale(self, brightness: Brightness) -> None:
        """Stores a new curve, floor or ceiling. The next `set_level` applies it."""

    @abstractmethod
    def connect(self, likely_level: int) -> None:
        """Opens the devices, without changing a backlight that is on.

        `likely_level` is the level at which the backlight is expected to be; see `read_level`.
        """

    @abstractmethod
    def check(self) -> None:
        """Raises DeviceError if a device has disappeared, or a pin is not as it was set."""

    @abstractmethod
    def read_level(self, likely: int) -> int:
        """Returns the level that the hardware is set to.

        Several levels can map to one hardware setting. If `likely` is one of them, it is returned.
        """

    def actual_level(self, level: float) -> int | None:
        """Returns the level that results from `set_level(level)`, or None if it is not known."""
        return round(level) if self.connected else None

    def same_output(self, level: float, other: float) -> bool:
        """Returns whether two levels map to the same hardware setting."""
        return level == other

    def has_unseen_changes(self) -> bool:
        """Returns whether `poll` or `set_level` has work to do. It has no side effects."""
        return False

    def poll(self) -> None:  # noqa: B027
        """Picks up the changes that other programs and the kernel driver have made."""

    def cancel_external_off(self) -> None:  # noqa: B027
        """Lets the next `set_level` turn on a backlight that another program has turned off.

        That call then writes to the device even if the level has not changed.
        """

    def restore_external_zero(self) -> None:  # noqa: B027
        """Restores `ExternalOff.ZERO` from an earlier daemon's state. Call it before `connect`."""

    def set_floor(self, level: float) -> None:  # noqa: B027
        """Sets the level of a hold, which `set_level` keeps even if another program wants 0.

        A floor of 0 means that there is no hold.
        """

    @abstractmethod
    def set_level(self, level: float, user_level: float) -> None:
        """Sets the brightness. Level 0 is off. `user_level` is the level before any ceiling."""

    @abstractmethod
    def restart(self, power_cycle: bool) -> bool:
        """Turns the chip off and on again, to clear a fault. Returns whether that was possible.

        With `power_cycle`, its supply is turned off too, if the host has a line for that.
        """

    @abstractmethod
    def close(self) -> None:
        """Releases the devices, and leaves the backlight as it is."""

    @abstractmethod
    def _disconnect(self) -> None:
        """Aborts any sequence and clears `connected`, after an exception."""

    def _run(self, sequence: TimedSequence) -> None:
        """Starts a sequence, in place of any that is in progress."""
        self._timer.cancel()
        self._sequence = sequence
        self._advance()

    def _advance(self) -> None:
        """Runs the sequence until it ends or has to wait. The timer resumes it after a wait."""
        try:
            for due_ns in self._sequence or ():
                if (wait_ns := due_ns - self._clock.now_ns()) > 0:
                    self._timer.start(wait_ns)
                    return
        except Exception:
            self._disconnect()
            raise
        self._sequence = None
