"""The DRM panel of board.dts, its backlight and their lines.

Run by itself, it prints the waveform at each level of the driver that has the backlight.
"""

import json
import mmap
import re
import struct
from pathlib import Path

from tests.support.waiting import wait_until

BACKLIGHT = Path("/sys/class/backlight/backlight")
FRAME_BUFFER = Path("/sys/class/graphics/fb0")


def blank(blanked):
    (FRAME_BUFFER / "blank").write_text("4" if blanked else "0")


def read(attribute, device=BACKLIGHT):
    return int((device / attribute).read_text())


LINES = ("LCD_BL_EN", "LCD_BL_POWER", "LCD_POWER", "UNUSED_POWER", "", "", "", "SWITCH")


def _listing():
    return Path("/sys/kernel/debug/gpio").read_text()


def number(line):
    return int(re.search(r"GPIOs (\d+)-.*, lcd\b", _listing())[1]) + LINES.index(line)


def high(line):
    return bool(re.search(rf"gpio-{number(line)} .*output-high", _listing()))


def owner_of_pins():
    """The device for which the kernel has set up the backlight's pad."""
    (listing,) = Path("/sys/kernel/debug/pinctrl").glob("30011000.*/pinmux-pins")
    return re.search(r"pin 0 \(\w+\): (\S+)", listing.read_text())[1]


def waveform():
    """The period and the duty in the PWM's registers."""
    with (
        Path("/dev/mem").open("rb") as memory,
        mmap.mmap(memory.fileno(), 4096, prot=mmap.PROT_READ, offset=0x3000F000) as page,
    ):
        return struct.unpack_from("II", page, 0x10)


def compare_with_the_kernel(bus, set_level):
    """With what pwm_bl gave at each level, before the hand-over."""
    driver, waveforms = json.loads(Path("hand-over/kernel-waveforms.json").read_text())
    assert (driver, len({duty for _, duty in waveforms})) == ("pwm-backlight", 8)
    for level, (period, duty) in reversed(list(enumerate(waveforms))):
        set_level(level)
        bus.wait(ActualBrightness=level, TargetBrightness=level)
        wait_until(lambda duty=duty: abs(waveform()[1] - duty) <= 1, waveform)
        assert (waveform()[0], high("LCD_BL_EN")) == (period, level > 0)


def _waveform_at(level):
    (BACKLIGHT / "bl_power").write_text("0")
    (BACKLIGHT / "brightness").write_text(str(level))
    return waveform()


if __name__ == "__main__":
    waveforms = [_waveform_at(level) for level in range(read("max_brightness") + 1)]
    print(json.dumps([(BACKLIGHT / "device/driver").resolve().name, waveforms]))
