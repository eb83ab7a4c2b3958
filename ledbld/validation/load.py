"""A configuration that has passed every check, read in this very process."""

from pathlib import Path
from typing import Any

from ledbld.config.schema import Config
from ledbld.config.toml_file import read_tables
from ledbld.config.type_check import check_types
from ledbld.validation.rules import check_rules


def load(path: Path) -> Config:
    return validate(path, read_tables(path))


def validate(path: Path, tables: dict[str, Any]) -> Config:
    return check_rules(path, check_types(path, tables))
