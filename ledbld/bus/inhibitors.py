"""The clients that keep one panel from going idle."""

import logging
from collections.abc import Callable
from functools import partial
from itertools import count

from ledbld.base.clock import Action
from ledbld.base.errors import InvalidArgsError, LimitExceededError
from ledbld.bus.connection import Connection

log = logging.getLogger(__name__)

MAX_INHIBITORS = 64


class Inhibitors:
    def __init__(
        self, connection: Connection, panel_name: str, on_change: Callable[[bool], None]
    ) -> None:
        self._connection = connection
        self._panel_name = panel_name
        self._on_change = on_change
        self._cookies = count(1)
        self._held: dict[tuple[str, int], Action] = {}

    def add(self, sender: str, reason: str) -> int:
        if len(self._held) >= MAX_INHIBITORS:
            raise LimitExceededError(
                f"this panel has {MAX_INHIBITORS} inhibitors, which is the limit; end one first"
            )
        cookie = next(self._cookies) % 2**32
        on_presence = partial(self._on_presence, sender, cookie)
        self._held[sender, cookie] = self._connection.watch_name(sender, on_presence)
        if len(self._held) == 1:
            log.info("%s: %s keeps the panel awake: %.100r", self._panel_name, sender, reason)
            self._on_change(True)
        return cookie

    def remove(self, sender: str, cookie: int) -> None:
        if (sender, cookie) not in self._held:
            raise InvalidArgsError(
                f"this connection holds no inhibitor {cookie}; pass the cookie that Inhibit gave it"
            )
        self._held.pop((sender, cookie))()
        if not self._held:
            self._on_change(False)

    def _on_presence(self, sender: str, cookie: int, present: bool) -> None:
        if not present:
            self.remove(sender, cookie)
