"""Messages to systemd."""

from contextlib import suppress

from systemd.daemon import notify as sd_notify


def notify(message: str, *fds: int) -> None:
    """Does nothing where no service manager listens. That is no reason to neglect a panel."""
    with suppress(OSError):
        sd_notify(message, fds=fds)


def notify_status(text: str) -> None:
    """Sets the line that `systemctl status` shows."""
    # A line break would begin another field of the message.
    notify(f"STATUS={' '.join(text.split())}".encode(errors="replace").decode())
