"""The DRM panel of board.dts, its backlight and their lines.

Run by itself, it prints the waveform at each level of the driver that has the backlight.
"""

import json
import mmap
import re
import struct
from pathlib import Path

BACKLIGHT = Path("/sys/class/backlight/backlight")
FRAME_BUFFER = Path("/sys/class/graphics/fb0")


def blank(blanked):
    (FRAME_BUFFER / "blank").write_text("4" if blanked else "0")


def read(attribute, device=BACKLIGHT):
    return int((device / attribute).read_text())


LINES = ("LCD_BL_EN", "LCD_BL_POWER", "LCD_POWER", "UNUSED_POWER")


def _listing():
    return Path("/sys/kernel/debug/gpio").read_text()


def number(line):
    return int(re.search(r"GPIOs (\d+)-.*, lcd\b", _listing())[1]) + LINES.index(line)


def high(line):
    return bool(re.search(rf"gpio-{number(line)} .*output-high", _listing()))


def waveform():
    """The period and the duty in the PWM's registers."""
    with (
        Path("/dev/mem").open("rb") as memory,
        mmap.mmap(memory.fileno(), 4096, prot=mmap.PROT_READ, offset=0x3000F000) as page,
    ):
        return struct.unpack_from("II", page, 0x10)


def _waveform_at(level):
    (BACKLIGHT / "bl_power").write_text("0")
    (BACKLIGHT / "brightness").write_text(str(level))
    return waveform()


if __name__ == "__main__":
    waveforms = [_waveform_at(level) for level in range(read("max_brightness") + 1)]
    print(json.dumps([(BACKLIGHT / "device/driver").resolve().name, waveforms]))
