"""The Linux implementation of the ports, using libgpiod, sysfs and evdev."""
