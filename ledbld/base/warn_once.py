"""Suppression of repeated warnings."""

import logging
from collections.abc import Iterable

log = logging.getLogger(__name__)


class WarnOnce:
    """Logs each distinct warning once, after `prefix`, unless it is in `already_logged`."""

    def __init__(self, prefix: str, already_logged: Iterable[str] = ()) -> None:
        self._prefix = prefix
        self._logged = set(already_logged)

    def __call__(self, warning: str, about: str | None = None) -> None:
        """Logs a new warning. If `about` names a subject, only its first warning is logged."""
        if (about or warning) not in self._logged:
            self._logged.add(about or warning)
            log.warning("%s: %s", self._prefix, warning)
