"""systemd's file descriptor store, which holds the output lines while no daemon runs."""

import os

from systemd.daemon import listen_fds_with_names

from ledbld.base.notify import notify


class FdStore:
    """Outside systemd it inherits nothing and keeps nothing."""

    def __init__(self) -> None:
        names: dict[int, str] = listen_fds_with_names()
        self._inherited = {name: fd for fd, name in names.items()}
        self._stored = set(self._inherited)
        self._claimed: set[str] = set()

    def inherit(self, name: str) -> int | None:
        """The descriptor that the previous process left. The caller now owns it."""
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
        """A stored descriptor keeps its line busy for everyone."""
        for name in self._stored - self._claimed:
            self.remove(name)
