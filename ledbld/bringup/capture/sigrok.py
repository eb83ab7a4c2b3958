"""Reads sigrok session files (.sr).

The file is a zip archive. Its member `metadata` names the channels, and the members `logic-1-1`,
`logic-1-2` and so on hold the samples. A sample has `unitsize` bytes, and probe N is its bit N − 1.
"""

import configparser
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from typing import BinaryIO

from ledbld.base.clock import SECOND
from ledbld.bringup.capture.reader import (
    END,
    MAX_BYTES,
    TOO_LARGE,
    CaptureError,
    Change,
    Progress,
    Reader,
    Wire,
    rate_in,
)
from ledbld.config.constants import Role

MAX_METADATA_BYTES = 1 << 16
MAX_SAMPLE_BYTES = 64
BLOCK_SAMPLES = 1 << 16
SAVE_AGAIN = "save the capture again"
# For `bytes.translate`: each table turns a byte into one of its bits.
BIT_TABLES = [bytes(byte >> bit & 1 for byte in range(256)) for bit in range(8)]


@contextmanager
def _convert_zip_errors() -> Iterator[None]:
    """Converts the errors that a corrupt archive causes to `CaptureError`."""
    try:
        yield
    # zipfile raises RuntimeError for a password, and for a version that it does not know.
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise CaptureError(f"it is a damaged sigrok file ({error}); {SAVE_AGAIN}") from error


class SigrokReader(Reader):
    """Reads a .sr file. `rate_hz` is used if the file does not state a sample rate."""

    def __init__(self, file: BinaryIO, rate_hz: float | None, progress: Progress) -> None:
        super().__init__()
        self._progress = progress
        with _convert_zip_errors():
            self._archive = zipfile.ZipFile(file)
            self._reject_unbounded_members()
            device = self._read_metadata()
            self._sample_bytes = int(device.get("unitsize", "1"))
        for key, name in device.items():
            if probe := re.fullmatch(r"probe([1-9]\d{0,3})", key):
                self.wires.append(Wire(name, int(probe[1]) - 1))
        self._members = self._sample_members(device.get("capturefile", ""))
        if not (self.wires and self._members):
            raise CaptureError("it has no logic channel; export its analog channels as CSV")
        highest_bit = max(int(wire.key) for wire in self.wires)
        if not highest_bit // 8 < self._sample_bytes <= MAX_SAMPLE_BYTES:
            raise CaptureError(f"its unitsize does not fit its channels; {SAVE_AGAIN}")
        self.rate_hz = rate_in(device.get("samplerate", "")) or rate_hz
        if not self.rate_hz:
            raise CaptureError("it states no sample rate; give --sample-rate")
        self._sample_ns = SECOND / Fraction(self.rate_hz)

    def _reject_unbounded_members(self) -> None:
        """Rejects an archive that is too large, or could exhaust memory when it is unpacked."""
        members = self._archive.infolist()
        # zipfile never returns more than a member's stated size.
        if sum(member.file_size for member in members) > MAX_BYTES:
            raise CaptureError(TOO_LARGE)
        # zipfile does not limit its memory use for the other compression methods.
        methods = {member.compress_type for member in members}
        if not methods <= {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise CaptureError(f"it is packed in a way that sigrok does not use; {SAVE_AGAIN}")

    def _read_metadata(self) -> Mapping[str, str]:
        if "metadata" not in self._archive.namelist():
            raise CaptureError(
                "it is a zip archive, but not a sigrok file; unpack it, or export it as CSV"
            )
        with self._archive.open("metadata") as member:
            text = member.read(MAX_METADATA_BYTES).decode(errors="replace")
        parser = configparser.ConfigParser(interpolation=None, strict=False)
        try:
            parser.read_string(text)
            return parser["device 1"]
        except (configparser.Error, KeyError) as error:
            raise CaptureError(f"its metadata names no device; {SAVE_AGAIN}") from error

    def _sample_members(self, stem: str) -> list[zipfile.ZipInfo]:
        """Returns the members that hold samples, in order. An old file has one, unnumbered."""
        numbered = {
            int(match[1] or 1): member
            for member in self._archive.infolist()
            if (match := re.fullmatch(rf"{re.escape(stem)}(?:-(\d{{1,9}}))?", member.filename))
        }
        if sorted(numbered) != list(range(1, len(numbered) + 1)):
            raise CaptureError(f"a part of its samples is missing; {SAVE_AGAIN}")
        return [member for _, member in sorted(numbered.items())]

    def _blocks(self) -> Iterator[bytes]:
        """Yields blocks of whole samples. A member may end in the middle of a sample."""
        total, done, rest = sum(member.file_size for member in self._members), 0, b""
        with _convert_zip_errors():
            for member in self._members:
                with self._archive.open(member) as file:
                    while data := file.read(BLOCK_SAMPLES * self._sample_bytes):
                        self._progress((done := done + len(data)) / total)
                        data = rest + data
                        whole = len(data) - len(data) % self._sample_bytes
                        rest = data[whole:]
                        yield data[:whole]

    def changes(self, pins: Mapping[Wire, Role]) -> Iterator[Change]:
        scale, divisor = self._sample_ns.as_integer_ratio()
        bit_positions = [(*divmod(int(wire.key), 8), pin) for wire, pin in sorted(pins.items())]
        first = 0
        for block in self._blocks():
            found: list[Change] = []
            for byte, bit, pin in bit_positions:
                bits = block[byte :: self._sample_bytes].translate(BIT_TABLES[bit])
                index, level = 0 if bits else -1, bits.startswith(b"\1")
                while index >= 0:
                    found.append(((first + index) * scale // divisor, pin, level))
                    level = not level
                    index = bits.find(b"\1" if level else b"\0", index)
            yield from sorted(found)
            first += len(block) // self._sample_bytes
        yield first * scale // divisor, END, None
