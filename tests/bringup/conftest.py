import json
import os

import pytest

from ledbld.cli.verify import Options, verify
from tests.support.boards import write_config


@pytest.fixture
def judged(tmp_path, capsys):
    """Runs `ledbld verify --json`, and adds `status` and each `broken` rule's count."""

    def judged_(table, capture, named=None, **options):
        path = tmp_path / "capture"
        if isinstance(capture, os.PathLike):
            path = capture
        else:
            path.write_bytes(capture if isinstance(capture, bytes) else capture.encode())
        config = write_config(tmp_path / "board.toml", main=table)
        status = verify(path, config, None, Options(named or {}, **options), True)
        found = json.loads(capsys.readouterr().out)
        found["broken"] = {each["rule"]: each["count"] for each in found["violations"]}
        assert (status == 1) == bool(found["broken"])
        assert status or found["pulses"]
        return found | {"status": status}

    return judged_
