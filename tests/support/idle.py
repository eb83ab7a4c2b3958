"""A board that idles, and helpers for the tests of idling."""

from tests.support.boards import bd81a76

IDLING = bd81a76(idle={"dim_s": 10, "off_s": 30}, keys={})


def touch(rig):
    """Touches the screen. Returns whether applications got the press, and the release."""
    began = rig.input_device.send("touch", "press")
    rig.advance(300)
    return began, rig.input_device.send("touch", "release")


def shown(rig):
    return rig.panel.actual_level, rig.panel.limited_by


def after(rig, seconds):
    """Waits, and returns the actual level."""
    rig.advance(1000 * seconds)
    return rig.panel.actual_level
