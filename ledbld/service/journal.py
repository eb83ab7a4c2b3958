"""Where log messages go: to the journal with their fields, or else to standard error."""

import logging
import os
import sys


def _stderr_is_journal() -> bool:
    # The variable alone proves nothing: a terminal that systemd started hands it on.
    status = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


def start_logging() -> None:
    handler: logging.Handler = logging.StreamHandler()
    if _stderr_is_journal():
        from systemd.journal import JournalHandler

        handler = JournalHandler(SYSLOG_IDENTIFIER="ledbld")
    logging.getLogger().addHandler(handler)
    logging.getLogger("ledbld").setLevel(logging.INFO)
