"""From a board's pwm-backlight nodes to a configuration, and to the overlay that hands over."""
