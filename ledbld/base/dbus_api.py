"""The names on the bus, for the daemon and for its client."""

SERVICE = "org.ledbld1"
ROOT_PATH = "/org/ledbld1"
PANEL = "org.ledbld1.Panel"
SIMULATOR = "org.ledbld1.Simulator"
PROPERTIES = "org.freedesktop.DBus.Properties"
OBJECT_MANAGER = "org.freedesktop.DBus.ObjectManager"
BUS_DRIVER = "org.freedesktop.DBus"
BUS_DRIVER_PATH = "/org/freedesktop/DBus"


def panel_path(name: str) -> str:
    # An object path cannot hold a hyphen.
    return f"{ROOT_PATH}/panel/{name.replace('-', '_')}"


class RequestError(Exception):
    bus_name = "org.ledbld1.Error.Failed"


class InvalidArgsError(RequestError):
    bus_name = "org.freedesktop.DBus.Error.InvalidArgs"


class NotSupportedError(RequestError):
    bus_name = "org.ledbld1.Error.NotSupported"


class LimitExceededError(RequestError):
    bus_name = "org.ledbld1.Error.LimitExceeded"


class IoError(RequestError):
    bus_name = "org.ledbld1.Error.Io"
