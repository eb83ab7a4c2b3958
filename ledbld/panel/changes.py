"""The record of a panel's recent changes of level, each with its cause."""

import logging
import time
from collections import deque
from enum import StrEnum, auto
from typing import NamedTuple

from ledbld.config.schema import PanelConfig

log = logging.getLogger(__name__)

MAX_CHANGES = 100
MAX_TEXT_LENGTH = 100


class Cause(StrEnum):
    """Why a panel is being reconciled. The comment on GetChanges lists those that clients see."""

    START = auto()
    STOP = auto()
    RELOAD = auto()
    SUSPEND = auto()
    HOTPLUG = auto()
    REQUEST = auto()
    """A D-Bus call, or a write to the LED or the backlight device that ledbld provides."""
    HOLD = auto()
    KEY = auto()
    ACTIVITY = auto()
    IDLE = auto()
    NIGHT = auto()
    DISPLAY = auto()
    AMBIENT = auto()
    THERMAL = auto()
    FAULT = auto()
    """An event of the fault detection, the recovery or the I/O retries."""
    EXTERNAL = auto()
    """Another program or a driver has changed the kernel backlight device."""
    POLL = auto()
    FADE = auto()
    OUTPUT = auto()
    """The next stage of a start or stop sequence, or an event of the kernel backlight device."""


class Change(NamedTuple):
    """One row of GetChanges. `source` is the client or the device, if there is one."""

    time_us: int
    level: int
    cause: str
    source: str


def printable(text: str) -> str:
    """Returns a client's or a device's text, shortened, and with control characters escaped."""
    characters = text[:MAX_TEXT_LENGTH]
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in characters)


def _configured_source(cause: Cause, config: PanelConfig) -> str | None:
    """Returns the device that the configuration names for this cause."""
    match cause:
        case Cause.AMBIENT if config.ambient:
            return config.ambient.device
        case Cause.THERMAL if config.thermal:
            return config.thermal.zone or config.thermal.hwmon
        case Cause.NIGHT if config.night:
            return str(config.night.line or "clock")
        case Cause.DISPLAY if config.display:
            return config.display.connector
        case Cause.DISPLAY | Cause.EXTERNAL:
            return config.device_name
    return None


class ChangeLog:
    """Keeps the last changes of the level that one panel is heading for."""

    def __init__(self, panel_name: str) -> None:
        self.changes: deque[Change] = deque(maxlen=MAX_CHANGES)
        self._panel_name = panel_name

    def record(self, level: int, cause: Cause, source: str, config: PanelConfig) -> None:
        """Adds a change, unless the level is the same as before. The first one is the start."""
        if not self.changes:
            cause, source = Cause.START, ""
        elif level == self.changes[-1].level:
            return
        source = printable(source or _configured_source(cause, config) or "")
        self.changes.append(Change(time.time_ns() // 1000, level, cause, source))
        log.debug("%s: level %d, because of %s %s", self._panel_name, level, cause, source)
