"""Counts a key press once, though two input devices report it, or the firmware acts on it too."""

from ledbld.base.clock import MS

# ACPI's video driver takes its own step 100 ms after it has reported the key.
SAME_PRESS_NS = 250 * MS


class OneStep:
    def __init__(self) -> None:
        self._source: object = None
        self._key = ""
        self._until_ns = 0

    def counts(self, source: object, key: str, now_ns: int) -> bool:
        """Returns False if another source has just done what `key` does: up, down or toggle."""
        if source != self._source and key == self._key and now_ns < self._until_ns:
            return False
        self._source, self._key, self._until_ns = source, key, now_ns + SAME_PRESS_NS
        return True
