"""The DRM panel of board.dts, its backlight and their lines."""

import re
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
