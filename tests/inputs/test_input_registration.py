"""Each step of "Adding a ceiling" in CONTRIBUTING.md has a test that fails without it."""

import re

import pytest

from ledbld.config.schema import INPUT_CEILINGS
from ledbld.inputs.panel_inputs import INPUTS
from ledbld.policy.ceilings import Ceiling
from tests.panel.test_random_reloads import TABLES
from tests.support.process import PROJECT


def test_each_declared_table_has_its_input_and_each_input_its_table():
    assert set(INPUTS) == set(INPUT_CEILINGS)


@pytest.mark.parametrize("name", Ceiling)
def test_each_ceiling_is_named_on_dbus(name):
    xml = (PROJECT / "dbus/org.ledbld1.Panel.xml").read_text()
    assert name in re.findall(r"[\w-]+", re.search(r"LimitedBy:.*?:(.*?)\.", xml, re.S)[1])


@pytest.mark.parametrize("name", Ceiling)
def test_each_ceiling_has_its_row_in_the_manual(name):
    assert f"\n| `{name}` | " in (PROJECT / "docs/brightness.md").read_text()


def test_each_input_is_in_the_random_test():
    assert set(INPUT_CEILINGS) <= set(TABLES)
