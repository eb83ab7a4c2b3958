"""Access to sysfs attributes, and device lookup by names that are stable across reboots."""

import errno
import os
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from ledbld.backend.ports import DeviceError, RejectedWriteError

SYS = Path("/sys")
TREE = SYS / "firmware/devicetree/base"
# 524 is the kernel-internal ENOTSUPP, which some drivers leak to userspace.
REJECTION_ERRNOS = (errno.EINVAL, errno.ERANGE, errno.EOPNOTSUPP, 524)
PERMISSION_FIX = "install ledbld's udev rules, or run as a user who may open it"


def device_error(action: str, error: OSError, fix: str = "see the kernel's log") -> DeviceError:
    """Converts an OSError to a DeviceError that reads "cannot ACTION: CAUSE; FIX".

    `fix` is used unless the errno implies a more specific one.
    """
    if isinstance(error, PermissionError):
        fix = PERMISSION_FIX
    elif error.errno == errno.EROFS:
        fix = "make /sys/devices writable for the service"
    elif error.errno == errno.ENODEV:
        fix = "bind its driver again"
    kind = RejectedWriteError if error.errno in REJECTION_ERRNOS else DeviceError
    return kind(f"cannot {action}: {error.strerror}; {fix}")


def read_attribute(path: Path) -> str:
    """Returns an attribute's text, or an empty string if it is missing or unreadable."""
    with suppress(OSError):
        return path.read_text(errors="replace").strip()
    return ""


def tree_path(device: Path) -> str:
    """Returns the path of a device's node in the device tree. It is empty if there is none."""
    return str((device / "of_node").resolve()).partition("/firmware/devicetree/base")[2]


def devices(directory: Path, pattern: str) -> Iterator[tuple[Path, list[str]]]:
    """Yields each device, with its names, the most human-friendly first."""
    for path in sorted(directory.glob(pattern)):
        real = path.resolve()
        parent = (real / "device").resolve() if (real / "device").exists() else real.parent
        own = (read_attribute(path / attribute) for attribute in ("label", "name", "type"))
        yield path, [name for name in (*own, parent.name, path.name, tree_path(parent)) if name]


def find(directory: Path, pattern: str, kind: str, name: str) -> Path:
    """Returns the only device called `name`. `kind` describes the device in error messages."""
    listed = list(devices(directory, pattern))
    found = [path for path, names in listed if name in names]
    if len(found) == 1:
        return found[0].resolve()
    if found:
        raise DeviceError(
            f"{len(found)} {kind}s are called {name!r}; take a unique name from `ledbld probe`"
        )
    present = ", ".join(names[0] for _, names in listed) or "none"
    raise DeviceError(
        f"no {kind} is called {name!r} (present: {present}); enable it in the device tree, or "
        "take its name from `ledbld probe`"
    )


class Attribute:
    """An open sysfs attribute. It is unbuffered, because buffering would hide the driver's errno.

    `fix` is the advice in the error message for a failed write.
    """

    def __init__(
        self, path: Path, fix: str = "see the kernel's log", mode: int = os.O_RDWR
    ) -> None:
        self._path = path
        self._fix = fix
        try:
            self.fd = os.open(path, mode)
        except OSError as error:
            raise device_error(f"open {path}", error) from error

    def read(self) -> str:
        try:
            return os.pread(self.fd, 64, 0).decode().partition("\n")[0]
        except OSError as error:
            raise device_error(f"read {self._path}", error) from error

    def write(self, value: int | str) -> None:
        try:
            os.pwrite(self.fd, f"{value}\n".encode(), 0)
        except OSError as error:
            raise device_error(f"write {value} to {self._path}", error, self._fix) from error

    def check(self) -> None:
        """Raises DeviceError if the device was removed, even if a new one has the same path."""
        with suppress(OSError):
            if os.path.samestat(os.fstat(self.fd), self._path.stat()):
                return
        raise DeviceError(f"{self._path.parent} has gone; bind its driver again")

    def close(self) -> None:
        os.close(self.fd)


def write_once(path: Path, value: int | str) -> None:
    """Opens an attribute, writes the value and closes it."""
    with closing(Attribute(path, mode=os.O_WRONLY)) as attribute:
        attribute.write(value)
