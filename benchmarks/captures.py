"""A capture of ten million edges in each format. All its pulses are legal for a BD81A76."""

import zipfile

PULSES = 5_000_000
PERIOD_NS = 60_000
SAMPLE_NS = 500


def _edges_ns():
    for count in range(PULSES):
        yield count * PERIOD_NS, count * PERIOD_NS + 2000 + count % 100 * SAMPLE_NS


def _vcd(path):
    with path.open("w") as file:
        file.write("$timescale 1 ns $end $var wire 1 ! PWM $end $enddefinitions $end\n")
        file.writelines(f"#{rise}\n1!\n#{fall}\n0!\n" for rise, fall in _edges_ns())


def _csv(path):
    with path.open("w") as file:
        file.write("Time [s],PWM\n")
        file.writelines(f"{rise / 1e9:.9f},1\n{fall / 1e9:.9f},0\n" for rise, fall in _edges_ns())


def _sigrok(path):
    samples = PERIOD_NS // SAMPLE_NS
    cycles = b"".join((b"\1" * (4 + count)).ljust(samples, b"\0") for count in range(100))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        metadata = "[device 1]\ncapturefile=logic-1\nsamplerate=2 MHz\nprobe1=PWM\nunitsize=1\n"
        archive.writestr("metadata", metadata)
        for part in range(PULSES // 50_000):
            archive.writestr(f"logic-1-{part + 1}", cycles * 500)


FORMATS = {"VCD": _vcd, "CSV": _csv, ".sr": _sigrok}
