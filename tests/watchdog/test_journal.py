"""The journal entries for a fault, as docs/faults.md lists them."""

import logging

import pytest

from tests.support.boards import bd81a76
from tests.support.rig import Rig


@pytest.fixture
def entries(caplog):
    """Returns each entry's fields, without their prefix."""
    caplog.set_level(logging.INFO)

    def fields(record):
        return {name[7:]: value for name, value in vars(record).items() if name[:7] == "LEDBLD_"}

    return lambda: list(filter(None, map(fields, caplog.records)))


def test_a_fault_that_a_reset_ends(entries):
    rig = Rig(bd81a76())
    rig.chip.inject("over-current", 1)
    rig.advance(5000)
    detail = rig.panel.faults.history[0].detail
    assert entries() == [
        {"PANEL": "main", "EVENT": "fault-raised", "FAULT": "fail1", "DETAIL": detail},
        {"PANEL": "main", "EVENT": "reset", "RESETS": 1},
        {"PANEL": "main", "EVENT": "fault-cleared", "FAULT": "fail1", "OUTCOME": "recovered"},
    ]


@pytest.mark.parametrize(
    ("give_up", "logged"), [("keep", "left enabled"), ("off", "held in reset")]
)
def test_giving_up_logs_the_state_in_which_the_chip_is_left(entries, caplog, give_up, logged):
    rig = Rig(bd81a76(recovery={"give_up": give_up}))
    rig.chip.inject("over-current", 0)
    rig.advance_until(lambda: rig.panel.state == "faulted")
    assert entries()[-1]["EVENT"] == "gave-up"
    assert logged in caplog.messages[-1]


def test_each_cause_of_one_io_error_is_logged_once(entries, caplog):
    rig = Rig(bd81a76())
    rig.plug("pwm", False)
    rig.advance(60_000)
    assert [entry["EVENT"] for entry in entries()] == ["fault-raised"]
    rig.plug("en", False)
    rig.advance(60_000)
    assert [entry["EVENT"] for entry in entries()] == ["fault-raised", "waiting"]
    assert "en device" in caplog.messages[-1]
    assert not any(record.exc_info for record in caplog.records)


def test_a_bug_that_lasts_has_one_traceback(caplog, monkeypatch):
    rig = Rig(bd81a76())
    monkeypatch.setattr(rig.pwm, "write_duty", lambda *_: 1 / 0)
    rig.panel.set_level(100, 0)
    rig.advance(60_000)
    assert [record.exc_info[0] for record in caplog.records if record.exc_info] == [
        ZeroDivisionError
    ]
