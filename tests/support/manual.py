"""Extracts examples from the manual."""

import re

from tests.support.process import PROJECT


def blocks(page, language):
    """Returns the text of each of a page's code blocks in that language."""
    return re.findall(rf"```{language}\n(.*?)```", (PROJECT / "docs" / page).read_text(), re.S)
