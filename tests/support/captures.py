"""Writes test waveforms in the file formats of logic analysers and oscilloscopes.

A waveform is a list of `steps`, each either a (wire, level) pair or a delay in microseconds.
"""

import io
import zipfile


def pulses(pin, on_us, off_us, count=4):
    """Returns the steps of `count` identical PWM cycles."""
    return [(pin, 1), on_us, (pin, 0), off_us] * count


def changes(steps):
    """Yields (time in ns, wire, level) for each change, and then (end time, None, None)."""
    time_ns = 0
    for step in steps:
        if isinstance(step, tuple):
            yield time_ns, *step
        else:
            time_ns += round(1000 * step)
    yield time_ns, None, None


def vcd(steps, rate="1 GHz"):
    """Returns a VCD file. Each wire starts at the first level that it is given."""
    wires = dict.fromkeys(step[0] for step in steps if isinstance(step, tuple))
    lines = [f"$comment Acquisition at {rate} $end" * bool(rate), "$timescale 1 ns $end"]
    lines += [f"$var wire 1 {wire[-3:]} {wire.upper()} $end" for wire in wires]
    lines.append("$enddefinitions $end")
    for time_ns, wire, level in changes(steps):
        lines += [f"#{time_ns}", f"{level}{wire[-3:]}" if wire else ""]
    return "\n".join(lines)


def sampled(steps, step_ns):
    """Returns the wires' names, and a row of levels for each sample."""
    levels = dict.fromkeys((step[0] for step in steps if isinstance(step, tuple)), 0)
    rows = []
    for time_ns, wire, level in changes(steps):
        rows += [tuple(levels.values())] * (-(-time_ns // step_ns) - len(rows))
        levels |= {wire: level} if wire else {}
    return [wire.upper() for wire in levels], rows


def session(steps, step_ns, probes=None, method=zipfile.ZIP_DEFLATED, first_member="logic-1-1"):
    """Returns a sigrok .sr file.

    `probes` gives each wire's zero-based channel. The other channels carry noise.
    """
    names, rows = sampled(steps, step_ns)
    probes = probes or range(len(names))
    size, mask = max(probes) // 8 + 1, sum(1 << probe for probe in probes)
    samples = b"".join(
        (
            sum(level << probe for level, probe in zip(row, probes, strict=True))
            | (count % 256**size & ~mask)
        ).to_bytes(size, "little")
        for count, row in enumerate(rows)
    )
    lines = ["[device 1]", "capturefile=logic-1", f"samplerate={10**9 // step_ns} Hz"]
    lines += [f"probe{probe + 1}={name}" for probe, name in zip(probes, names, strict=True)]
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        archive.writestr("metadata", "\n".join([*lines, f"unitsize={size}"]))
        archive.writestr(first_member, samples[:101])
        archive.writestr("logic-1-2", samples[101:])
    return buffer.getvalue()


def table(steps, heading="Time [s],{names}", row="{s:.9f},{levels}", separator=","):
    """Returns a CSV file with a row for each change."""
    levels = dict.fromkeys((step[0] for step in steps if isinstance(step, tuple)), 0)
    by_time = {}
    for time_ns, wire, level in changes(steps):
        levels |= {wire: level} if wire else {}
        by_time[time_ns] = separator.join(map(str, levels.values()))
    rows = (
        row.format(count=count, ns=ns, us=ns / 1e3, ms=ns / 1e6, s=ns / 1e9, levels=text)
        for count, (ns, text) in enumerate(by_time.items())
    )
    return "\n".join([heading.format(names=separator.join(levels).upper()), *rows, ""])


# The header and the row format that each oscilloscope writes for two channels.
SCOPES = {
    "keysight": ("x-axis,1,2\nsecond,Volt,Volt", "{s:+.9E},{a:+.6E},{b:+.6E}"),
    "rigol-ds1000z": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,0.000000e+00,{step:e}",
        "{count},{a:.2e},{b:.2e},",
    ),
    "rigol-ds1000e": ("X,CH1,CH2,\nSecond,Volt,Volt,", "{s:.7e},{a:.5e},{b:.5e},"),
    "rigol-ds1000d": ("X,CH 1 (V),CH 2 (V)", "{s:.9f},{a:.2f},{b:.2f}"),
    "rigol-mso5000": ("Time(s),CH1V,CH2V", "{s:.9e},{a:.3e},{b:.3e}"),
    "rigol-dho": ("CH1V,CH2V,t0 =0.000000e+00, tInc = {step:e},", "{a:.4f},{b:.4f},,"),
    "siglent-x-e": (
        "Record Length,Analog:{length}\nSample Interval,CH1:{step:E} CH2:{step:E}\n"
        "Vertical Units,CH1:V CH2:V\nSource,CH1,CH2\nSecond,Value,Value",
        "{s:.11f},{a:.5f},{b:.5f}",
    ),
    "siglent-cml": (
        "Record Length,{length},,Source,CH1,CH2\nSample Interval,CH1:{step:.10f},,Second,Volt,Volt",
        ",,,{s:.11f},{a:.5f},{b:.5f}",
    ),
    "tektronix-mso": (
        "Model,MSO2024\n\nPoint Format,Y,\nHorizontal Units,S,\nSample Interval,{step:g},\n"
        "Record Length,{length},\nLabel,,\nTIME,CH1,CH2",
        "{s:.7e},{a:.2f},{b:.2f}",
    ),
    "tektronix-tbs": ("", "{setting},,{s:18.12f},{a:10.5f},,{setting2},,{s:18.12f},{b:10.5f},"),
}


def scope(make, steps, step_ns, volts=lambda count, level: 3.3 * level):
    """Returns an oscilloscope's CSV file of two wires.

    `make` is a key of `SCOPES`. `volts` maps a sample's index and logic level to its voltage.
    """
    _, rows = sampled(steps, step_ns)
    heading, row = SCOPES[make]
    settings = {0: f"Record Length,{len(rows):e}", 1: "Horizontal Units,s", 2: "Source,CH1"}
    lines = [heading.format(step=step_ns / 1e9, length=len(rows))] * bool(heading)
    for count, levels in enumerate(rows):
        a, b = (volts(count, level) for level in levels)
        setting = settings.get(count, ",")
        values = {"setting": setting, "setting2": setting.replace("CH1", "CH2"), "a": a, "b": b}
        lines.append(row.format(count=count, s=count * step_ns / 1e9, **values))
    return "\r\n".join([*lines, ""])


def scope_wires(make):
    """Returns the names that this oscilloscope gives to its two channels."""
    return {"keysight": ("1", "2"), "rigol-ds1000d": ("CH 1", "CH 2")}.get(make, ("CH1", "CH2"))
