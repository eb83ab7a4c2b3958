"""The D-Bus names and errors that the daemon and its client share."""

SERVICE = "org.ledbld1"
ROOT_PATH = "/org/ledbld1"
PANEL = "org.ledbld1.Panel"
SIMULATOR = "org.ledbld1.Simulator"
PROPERTIES = "org.freedesktop.DBus.Properties"
OBJECT_MANAGER = "org.freedesktop.DBus.ObjectManager"
BUS_DRIVER = "org.freedesktop.DBus"
BUS_DRIVER_PATH = "/org/freedesktop/DBus"


def panel_path(name: str) -> str:
    """Returns the D-Bus object path of a panel."""
    # An object path cannot contain a hyphen.
    return f"{ROOT_PATH}/panel/{name.replace('-', '_')}"


class RequestError(Exception):
    """A failed request. `bus_name` is the D-Bus error name that the caller receives."""

    bus_name = "org.ledbld1.Error.Failed"


class InvalidArgsError(RequestError):
    """An argument is malformed or out of range."""

    bus_name = "org.freedesktop.DBus.Error.InvalidArgs"


class NotSupportedError(RequestError):
    """The panel's hardware or configuration does not support the request."""

    bus_name = "org.ledbld1.Error.NotSupported"


class LimitExceededError(RequestError):
    """The request would exceed a resource limit."""

    bus_name = "org.ledbld1.Error.LimitExceeded"


class IoError(RequestError):
    """The request failed because of an I/O error."""

    bus_name = "org.ledbld1.Error.Io"
