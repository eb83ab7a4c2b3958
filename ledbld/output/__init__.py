"""The outputs that set the brightness: a chip's pins, or a kernel backlight device."""
