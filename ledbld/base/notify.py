"""sd_notify messages to systemd, and file descriptors inherited from it.

systemd-python is imported only under systemd, so a system with another init does not need it.
"""

import os
from contextlib import suppress


def under_systemd() -> bool:
    """Returns whether a service manager listens for this process's messages."""
    return "NOTIFY_SOCKET" in os.environ


def notify(message: str, *fds: int) -> None:
    """Sends an sd_notify message if a service manager is listening. Failures are ignored."""
    if under_systemd():
        from systemd.daemon import notify as sd_notify

        with suppress(OSError):
            sd_notify(message, fds=fds)


def notify_status(text: str) -> None:
    """Sets the line that `systemctl status` shows."""
    # A line break would start another field of the message.
    notify(f"STATUS={' '.join(text.split())}".encode(errors="replace").decode())


def inherited_fds() -> dict[str, int]:
    """Returns the file descriptors that systemd has stored for this service, by name."""
    if "LISTEN_FDS" not in os.environ:
        return {}
    from systemd.daemon import listen_fds_with_names

    return {name: fd for fd, name in listen_fds_with_names().items()}
