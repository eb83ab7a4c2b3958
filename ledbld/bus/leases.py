"""Idle inhibitors and brightness holds. Each lasts until its client ends it or leaves the bus."""

import logging
from abc import ABC, abstractmethod
from functools import partial
from itertools import count
from typing import ClassVar

from ledbld.base.clock import Action
from ledbld.base.dbus_api import InvalidArgsError, LimitExceededError
from ledbld.bus.connection import Connection
from ledbld.panel.changes import Cause, printable
from ledbld.panel.panel import Hold, Panel

log = logging.getLogger(__name__)

MAX_LEASES = 64


class Leases(ABC):
    """One panel's leases of one kind, each identified by its owner's bus name and a cookie."""

    KIND: ClassVar[str]
    METHOD: ClassVar[str]
    """The D-Bus method that gives out the cookies."""

    def __init__(self, connection: Connection, panel: Panel, first_cookie: int = 1) -> None:
        self._connection = connection
        self._panel = panel
        self._cookies = count(first_cookie)
        self._unwatch: dict[tuple[str, int], Action] = {}

    def remove(self, owner: str, cookie: int, how: str = "has ended") -> None:
        if not (unwatch := self._unwatch.pop((owner, cookie), None)):
            raise InvalidArgsError(
                f"this connection holds no {self.KIND} {cookie}; pass the cookie that "
                f"{self.METHOD} gave it"
            )
        unwatch()
        log.info("%s: %s %d of %s %s", self._panel.name, self.KIND, cookie, owner, how)
        self._on_removed(owner, cookie)

    @abstractmethod
    def _on_removed(self, owner: str, cookie: int) -> None: ...

    def _add(self, owner: str, effect: str, reason: str) -> int:
        """Adds a lease, and returns its cookie. `effect` and `reason` are for the log."""
        if len(self._unwatch) >= MAX_LEASES:
            raise LimitExceededError(
                f"this panel has {MAX_LEASES} {self.KIND}s, which is the limit; end one first"
            )
        cookie = next(self._cookies) % 2**32
        self._watch(owner, cookie)
        what = f"{self.KIND} {cookie} of {owner} {effect}"
        log.info("%s: %s: %.100r", self._panel.name, what, reason)
        return cookie

    def _watch(self, owner: str, cookie: int) -> None:
        on_presence = partial(self._on_presence, owner, cookie)
        self._unwatch[owner, cookie] = self._connection.watch_name(owner, on_presence)

    def _on_presence(self, owner: str, cookie: int, present: bool) -> None:
        if not present:
            self.remove(owner, cookie, "has ended, because its owner has left the bus")


class Inhibitors(Leases):
    KIND, METHOD = "inhibitor", "Inhibit"

    def add(self, owner: str, reason: str) -> int:
        cookie = self._add(owner, "keeps the panel awake", reason)
        self._panel.idle.set_inhibited(True)
        return cookie

    def _on_removed(self, owner: str, cookie: int) -> None:
        if not self._unwatch:
            with self._panel.reconcile(Cause.IDLE, owner):
                self._panel.idle.set_inhibited(False)


class Holds(Leases):
    """The panel stores the holds, and so a restarted daemon finds those of its predecessor."""

    KIND, METHOD = "hold", "HoldBrightness"

    def __init__(self, connection: Connection, panel: Panel) -> None:
        kept = tuple(hold for hold in panel.holds if hold.bus == connection.bus_guid)
        super().__init__(connection, panel, 1 + max((hold.cookie for hold in kept), default=0))
        if kept != panel.holds:
            panel.set_holds(kept)
        for hold in kept:
            self._watch(hold.owner, hold.cookie)

    def add(self, owner: str, level: int, reason: str) -> int:
        panel = self._panel
        if not 1 <= level <= panel.max_level:
            raise InvalidArgsError(f"level {level} cannot be held; use 1 to {panel.max_level}")
        cookie = self._add(owner, f"keeps the level at {level} or above", reason)
        hold = Hold(self._connection.bus_guid, owner, cookie, level, printable(reason))
        panel.set_holds((*panel.holds, hold), _source(hold))
        return cookie

    def _on_removed(self, owner: str, cookie: int) -> None:
        holds = {(hold.owner, hold.cookie): hold for hold in self._panel.holds}
        ended = holds.pop((owner, cookie))
        self._panel.set_holds(tuple(holds.values()), _source(ended))


def _source(hold: Hold) -> str:
    return f"{hold.owner} ({hold.reason})" if hold.reason else hold.owner
