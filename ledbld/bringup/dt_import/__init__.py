"""Converts the pwm-backlight nodes of a device tree to a configuration and an overlay."""
