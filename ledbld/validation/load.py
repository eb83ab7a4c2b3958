"""Loads and fully validates a configuration in the calling process.

The daemon uses `config.reader` instead, to keep pydantic out of its own process.
"""

from pathlib import Path
from typing import Any

from ledbld.config.schema import Config
from ledbld.config.toml_file import read_tables
from ledbld.config.type_check import check_types
from ledbld.validation.rules import check_rules


def load(path: Path) -> Config:
    """Reads and validates the configuration file. Raises ConfigError if it is invalid."""
    return validate(path, read_tables(path))


def validate(path: Path, tables: dict[str, Any]) -> Config:
    """Validates parsed TOML tables. `path` is used only in error messages."""
    return check_rules(path, check_types(path, tables))
