"""Error handling for the subcommands that take `--device-tree`."""

from collections.abc import Iterator
from contextlib import contextmanager

from ledbld.backend.linux.sysfs import TREE
from ledbld.cli.common import CommandError
from ledbld.devicetree.nodes import TreeError


@contextmanager
def convert_tree_errors() -> Iterator[None]:
    """Converts the error from a missing or corrupt device tree to a `CommandError`."""
    try:
        yield
    except (OSError, TreeError) as error:
        raise CommandError(
            f"cannot read the device tree: {error}; give --device-tree a .dtb file, or a copy "
            f"of the directory {TREE}"
        ) from error
