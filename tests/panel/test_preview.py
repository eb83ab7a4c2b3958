"""The preview: a level that is shown in place of the user's, as for `ledblctl sweep`."""

import pytest

from ledbld.base.dbus_api import InvalidArgsError
from tests.support.boards import bd81a76
from tests.support.kernel_panel import KernelRig
from tests.support.rig import Rig


@pytest.mark.parametrize(
    ("end", "level"),
    [
        (lambda panel: panel.preview(None), 600),
        (lambda panel: panel.set_level(800), 800),
        (lambda panel: panel.adjust(50), 650),
    ],
    ids=["its end", "a level", "a step"],
)
def test_a_preview_keeps_the_users_level_and_any_request_ends_it(end, level):
    rig = Rig(bd81a76())
    rig.panel.preview(100, 0)
    assert rig.panel.actual_level == 100
    assert rig.panel.user_level == 600
    assert rig.panel.limited_by == ""
    end(rig.panel)
    rig.advance(1000)
    rig.assert_on_at(level)


def test_a_level_beyond_the_range_is_rejected():
    with pytest.raises(InvalidArgsError, match="use 0 to 1000"):
        Rig(bd81a76()).panel.preview(1001)


def test_a_preview_turns_on_a_backlight_that_another_program_turned_off():
    rig = KernelRig()
    rig.write(0)
    rig.panel.preview(1000, 0)
    assert rig.light == 255
