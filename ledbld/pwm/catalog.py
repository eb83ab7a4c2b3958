"""The list of supported PWM controllers, and the lookup of a channel's controller."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from ledbld.config.schema import PwmChannel
from ledbld.pwm.atmel import Atmel, Sam9x60
from ledbld.pwm.atmel_hlcdc import AtmelHlcdc, AtmelHlcdcSam9x5, AtmelHlcdcSama5d3
from ledbld.pwm.base import Controller
from ledbld.pwm.bcm2835 import Bcm2835
from ledbld.pwm.ideal import Ideal
from ledbld.pwm.imx27 import Imx27
from ledbld.pwm.imx_tpm import ImxTpm
from ledbld.pwm.mediatek import Mediatek
from ledbld.pwm.meson import Meson
from ledbld.pwm.mtk_disp import MtkDisp
from ledbld.pwm.mxs import Mxs
from ledbld.pwm.omap_dmtimer import OmapDmtimer
from ledbld.pwm.pca9685 import Pca9685
from ledbld.pwm.qcom_lpg import QcomLpg
from ledbld.pwm.ratio import CrosEc, RpiTouchscreen
from ledbld.pwm.rcar import Rcar
from ledbld.pwm.rockchip import Rk2928, Rockchip
from ledbld.pwm.rp1 import Rp1
from ledbld.pwm.samsung import Samsung
from ledbld.pwm.stm32 import Stm32, Stm32Wide
from ledbld.pwm.sun4i import Sun4i, Sun4iA10
from ledbld.pwm.tegra import Tegra, Tegra186
from ledbld.pwm.tiecap import TiEcap
from ledbld.pwm.tiehrpwm import TiEhrpwm
from ledbld.pwm.unknown import Unknown

# The default controller for a driver must come before its variants.
_KINDS: tuple[type[Controller], ...] = (
    *(Atmel, Sam9x60, Bcm2835, Imx27, ImxTpm, Mediatek, Meson, MtkDisp, Pca9685, Rockchip),
    *(Rk2928, Rp1, Stm32, Stm32Wide, Sun4i, Sun4iA10, Tegra, Tegra186, TiEcap, TiEhrpwm),
    *(AtmelHlcdc, AtmelHlcdcSama5d3, AtmelHlcdcSam9x5, Mxs, OmapDmtimer, QcomLpg, Rcar, Samsung),
    *(CrosEc, RpiTouchscreen, Unknown),
)
CONTROLLERS = {kind.NAME: kind for kind in _KINDS}


class PwmDriver(NamedTuple):
    """A driver's name in sysfs, and the `compatible` strings of its device and parent."""

    name: str
    compatible: tuple[str, ...] = ()


def driver_for(compatible: Sequence[str], of_parent: Sequence[str]) -> PwmDriver:
    """Returns the driver that binds to a device tree node. Its name is empty if unknown.

    `compatible` is the node's property of that name, and `of_parent` is that of its parent.
    """
    names = (
        kind.DRIVERS[0]
        for each in compatible
        for kind in _KINDS
        if any(fnmatchcase(each, pattern) for pattern in kind.BINDS_TO)
    )
    return PwmDriver(next(names, ""), (*compatible, *of_parent))


def recognise(driver: PwmDriver) -> type[Controller] | None:
    """Returns the controller class for a kernel driver, or None if the driver is unknown."""
    kinds = [kind for kind in _KINDS if driver.name in kind.DRIVERS]
    variants = [kind for kind in kinds if set(kind.COMPATIBLE) & set(driver.compatible)]
    return next(iter(variants or kinds), None)


def controller_for(channel: PwmChannel, driver: PwmDriver | None = None) -> Controller:
    """Returns the controller for a channel.

    A recognised kernel driver takes precedence over `pwm.controller`. If neither identifies the
    controller, the result is `Unknown`, or `Ideal` if `driver` is None.
    """
    kind = named = CONTROLLERS.get(channel.controller or "")
    clock_hz = channel.clock_hz
    if driver and (found := recognise(driver)):
        if named and named.DRIVERS != found.DRIVERS:
            # The configured controller is wrong, so its clock rate does not apply either.
            kind, clock_hz = found, None
        elif found.COMPATIBLE or not named:
            kind = found
    elif driver and not named:
        kind = Unknown
    kind = kind or Ideal
    # The ideal, unknown and ratio-only controllers have no clock rate to configure.
    has_clock = kind.DRIVERS and kind.HAS_REAL_TIMES
    return kind(clock_hz if has_clock else None, channel.stated_resolution_ns)
