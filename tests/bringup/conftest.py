"""The fixture that runs `ledbld verify` on a capture."""

import json
import os

import pytest

from ledbld.cli import verify as command
from tests.support.boards import write_config


@pytest.fixture
def verify(tmp_path, capsys):
    """Returns a function that runs `ledbld verify --json` and returns the parsed output.

    Its arguments are the panel's configuration table, the capture (a path or the content), and the
    fields of `Options`. It adds `status`, and `broken` with the count for each violated rule.
    """

    def run(table, capture, named=None, **options):
        path = tmp_path / "capture"
        if isinstance(capture, os.PathLike):
            path = capture
        else:
            path.write_bytes(capture if isinstance(capture, bytes) else capture.encode())
        config = write_config(tmp_path / "board.toml", main=table)
        status = command.verify(path, config, None, command.Options(named or {}, **options), True)
        found = json.loads(capsys.readouterr().out)
        found["broken"] = {each["rule"]: each["count"] for each in found["violations"]}
        assert (status == 1) == bool(found["broken"])
        assert status or found["pulses"]
        return found | {"status": status}

    return run
