"""Messages to systemd."""

from contextlib import suppress

from systemd.daemon import notify as sd_notify


def notify(message: str, *fds: int) -> None:
    """Does nothing where no service manager listens. That is no reason to neglect a panel."""
    with suppress(OSError):
        sd_notify(message, fds=fds)
