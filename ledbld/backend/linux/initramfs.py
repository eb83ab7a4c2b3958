"""The tool with which this system makes its initramfs."""

import os
from shutil import which

# dracut 112 has an update-initramfs of its own, and dracut 106 has none.
COMMANDS = ("update-initramfs -u -k all", "dracut --force --regenerate-all")


def rebuild_advice() -> str:
    """Returns how to bring the initramfs up to date, as part of a sentence."""
    # A user's own path has no sbin.
    path = f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"
    commands = (f"run `{each}`" for each in COMMANDS if which(each.split()[0], path=path))
    return next(commands, "build the initramfs again, if there is one")
