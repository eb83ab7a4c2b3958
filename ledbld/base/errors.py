"""Refusals that a caller can do something about. Each has its name on the bus."""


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
