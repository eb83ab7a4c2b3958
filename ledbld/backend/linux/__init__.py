"""The ports on libgpiod, sysfs and evdev."""
