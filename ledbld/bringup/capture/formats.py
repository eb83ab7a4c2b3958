"""Opens a capture file and detects its format."""

import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path

from ledbld.bringup.capture.csv_file import CsvReader
from ledbld.bringup.capture.reader import (
    MAX_BYTES,
    TOO_LARGE,
    CaptureError,
    Lines,
    Progress,
    Reader,
    numbered_lines,
)
from ledbld.bringup.capture.sigrok import SigrokReader
from ledbld.bringup.capture.vcd import VcdReader

ZIP_MAGIC = b"PK\3\4"
GZIP_MAGIC = b"\x1f\x8b"
FORMAT_DETECTION_LINES = 20


@contextmanager
def open_capture(
    path: Path, rate_hz: float | None, threshold: float | None, progress: Progress
) -> Iterator[Reader]:
    """Yields the reader for a file. The format is detected from the content, not the name.

    `rate_hz` and `threshold` are the user's --sample-rate and --threshold. An `OSError` is
    converted to a `CaptureError`.
    """

    def lines_of(file: io.BufferedReader) -> Lines:
        return numbered_lines(file, lambda: progress(file.tell() / size if size else None))

    def require_seekable() -> None:
        if not seekable:
            raise CaptureError("this format cannot be read from a pipe; save it to a file")

    def reread() -> Lines:
        require_seekable()
        return lines_of(files.enter_context(path.open("rb")))

    try:
        with ExitStack() as files:
            file = files.enter_context(path.open("rb"))
            seekable = file.seekable()
            if (size := os.fstat(file.fileno()).st_size) > MAX_BYTES:
                raise CaptureError(TOO_LARGE)
            if path.suffix.lower() == ".sal":
                raise CaptureError("only Saleae Logic reads this format; export the data as CSV")
            if file.peek(4).startswith(GZIP_MAGIC):
                raise CaptureError("it is compressed; unpack it with gunzip")
            if file.peek(4).startswith(ZIP_MAGIC):
                require_seekable()
                yield SigrokReader(file, rate_hz, progress)
                return
            lines = lines_of(file)
            head = list(islice(lines, FORMAT_DETECTION_LINES))
            if any(line.lstrip().startswith("$") for _, line in head):
                yield VcdReader(chain(head, lines))
            else:
                yield CsvReader(chain(head, lines), reread, rate_hz, threshold)
    except OSError as error:
        raise CaptureError(f"cannot be read: {error.strerror}; check the path") from error
