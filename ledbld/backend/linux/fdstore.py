"""systemd's file descriptor store, which holds the output lines while no daemon runs."""

import os

from ledbld.base.notify import inherited_fds, notify


class FdStore:
    """The descriptors that systemd holds for the daemon. Without systemd it holds none."""

    def __init__(self) -> None:
        self._inherited = inherited_fds()
        self._stored = set(self._inherited)
        self._claimed: set[str] = set()

    def inherit(self, name: str) -> int | None:
        """Returns the descriptor that the previous process left. The caller now owns it."""
        if name in self._inherited:
            self._claimed.add(name)
        return self._inherited.pop(name, None)

    def keep(self, name: str, fd: int) -> None:
        self.remove(name)
        notify(f"FDSTORE=1\nFDPOLL=0\nFDNAME={name}", fd)
        self._stored.add(name)
        self._claimed.add(name)

    def unclaim(self, name: str) -> None:
        self._claimed.discard(name)

    def remove(self, name: str) -> None:
        if name in self._inherited:
            os.close(self._inherited.pop(name))
        if name in self._stored:
            self._stored.remove(name)
            notify(f"FDSTOREREMOVE=1\nFDNAME={name}")

    def release_unclaimed(self) -> None:
        """Removes the descriptors that no panel uses, since each keeps its line busy."""
        for name in self._stored - self._claimed:
            self.remove(name)
