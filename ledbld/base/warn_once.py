"""Warnings that would otherwise be repeated."""

import logging
from collections.abc import Iterable

log = logging.getLogger(__name__)


class WarnOnce:
    """Logs each warning once, after `prefix`. Those in `given` have been logged elsewhere."""

    def __init__(self, prefix: str, given: Iterable[str] = ()) -> None:
        self._prefix = prefix
        self._given = set(given)

    def __call__(self, warning: str, about: str | None = None) -> None:
        """With `about`, only the first warning about that thing is logged."""
        if (about or warning) not in self._given:
            self._given.add(about or warning)
            log.warning("%s: %s", self._prefix, warning)
