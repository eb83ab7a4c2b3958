"""The outputs that show a level: a chip's pins, or the kernel's backlight device."""
