"""Sensors in sysfs, each read on its own thread: a single read can block for 160 ms."""

from collections.abc import Callable
from math import isfinite
from pathlib import Path
from typing import assert_never

from ledbld.backend.linux.iio import measure_lux, measure_volts
from ledbld.backend.linux.sysfs import device_error, find, read_attribute
from ledbld.backend.ports import DeviceError
from ledbld.base.loop import Loop, Worker
from ledbld.config.schema import Ambient, SensorConfig, Thermal, Vout


def _measure_celsius(sys: Path, config: Thermal) -> float:
    if config.zone:
        path = find(sys / "class/thermal", "thermal_zone*", "thermal zone", config.zone) / "temp"
    else:
        device = find(sys / "class/hwmon", "hwmon*", "hwmon device", str(config.hwmon))
        path = device / f"temp{config.channel}_input"
        # For an open thermistor, this driver reports the end of its table, which is -40 C.
        is_ntc = (device / "device/driver").resolve().name == "ntc-thermistor"
        if read_attribute(device / f"temp{config.channel}_fault") == "1" or (
            is_ntc and read_attribute(path) == "-40000"
        ):
            raise DeviceError(f"{path} tells of an open or shorted probe; check its wiring")
    return float(path.read_text()) / 1000


class SysfsSensor:
    """A Sensor for ambient light, the LED driver's output voltage, or temperature."""

    def __init__(self, sys: Path, config: SensorConfig, loop: Loop) -> None:
        self._sys = sys
        self._config = config
        self._worker = Worker(loop)

    def __str__(self) -> str:
        config = self._config
        name = (config.zone or config.hwmon) if isinstance(config, Thermal) else config.device
        return f"sensor {name!r}"

    def read(self, done: Callable[[float | DeviceError], None]) -> None:
        self._worker.submit(self._measure, lambda result: done(self._as_sample(result)))

    def close(self) -> None:
        self._worker.close()

    def _measure(self) -> float:
        config = self._config
        if isinstance(config, Ambient):
            return measure_lux(self._sys, config)
        if isinstance(config, Vout):
            return measure_volts(self._sys, config.device, config.channel)
        if isinstance(config, Thermal):
            return _measure_celsius(self._sys, config)
        assert_never(config)

    def _as_sample(self, result: float | Exception) -> float | DeviceError:
        if isinstance(result, DeviceError) or (isinstance(result, float) and isfinite(result)):
            return result
        if isinstance(result, OSError):
            return device_error(f"read {self}", result, "check its channel and its wiring")
        return DeviceError(f"{self} gave no number ({result}); check its driver")
