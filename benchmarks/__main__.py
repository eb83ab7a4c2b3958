"""Usage: python -m benchmarks [MEASURE...]."""

import io
import os
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path
from statistics import median

from benchmarks.captures import FORMATS
from benchmarks.services import Baseline, Subject
from tests.support.busctl import PANEL
from tests.support.memory import call_in_turn
from tests.support.process import BIN


def in_turns(turns, *samplers):
    """Takes turns, so that a slow minute on the machine hits all alike. Returns the medians."""
    samples = [[] for _ in samplers]
    for _ in range(turns):
        for taken, sampler in zip(samples, samplers, strict=True):
            taken += sampler()
    return map(median, samples)


def row(measure, figure, unit=""):
    return f"{measure:<44}{figure:.3g} {unit}"


def against(measure, ours, theirs, unit):
    return f"{measure:<44}{ours:.4g} / {theirs:.4g} {unit} = {ours / theirs:.2f} ×"


def calls():
    with Baseline() as baseline, Subject() as one, Subject(10) as ten:
        services = baseline, one, ten
        bare_mib, one_mib, ten_mib = (service.resident_mib for service in services)
        bare_us, one_us, ten_us = in_turns(
            40, *(lambda service=service: service.round_trips_us(250) for service in services)
        )
    yield against("SetBrightness round trip", one_us, bare_us, "µs")
    yield against("Resident memory", one_mib, bare_mib, "MiB")
    yield against("Round trip, ten panels against one", ten_us, one_us, "µs")
    yield row("Memory, ten panels over one", ten_mib - one_mib, "MiB")


def start():
    times = []
    for _ in range(60):
        with Subject() as subject, Baseline() as baseline:
            times.append((subject.light_ms, subject.start_ms, baseline.start_ms))
    lit, named, bare = map(median, zip(*times, strict=True))
    yield against("Start to light, against the bare name", lit, bare, "ms")
    yield against("Start to bus name owned", named, bare, "ms")


def growth():
    def fault_cycles(count):
        for cycle in range(count):
            if cycle % 2 == 0:
                subject.forget_faults()
            subject.fault_cycle()

    with Subject() as subject:
        call_in_turn(subject.caller, 200)
        before_mib = subject.resident_mib
        call_in_turn(subject.caller, 20_000)
        yield row("Growth over 100,000 calls", subject.resident_mib - before_mib, "MiB")
        fault_cycles(100)
        before_mib = subject.resident_mib
        fault_cycles(10_000)
        yield row("Growth over 10,000 fault cycles", subject.resident_mib - before_mib, "MiB")


def rest_and_fade():
    with Subject() as subject:
        subject.caller.call(PANEL, "SetBrightness", "uu", 1, 0)
        # GLib's spare threads end after 15 s, and would take their counts with them.
        time.sleep(20)
        before = subject.wakeups
        time.sleep(30)
        yield row("Wake-ups in 30 idle seconds", subject.wakeups - before)
        before_s = subject.cpu_s
        subject.caller.call(PANEL, "SetBrightness", "uu", 1000, 10_000)
        time.sleep(10)
        yield row("CPU during a fade", 100 * (subject.cpu_s - before_s) / 10, "%")


def faults():
    def first_attempt():
        subject.forget_faults()
        return subject.fault_cycle()

    with Subject() as subject:
        yield row("Fault edge to reset low", median(first_attempt() for _ in range(300)), "ms")
        for client in [
            subject.spawn(sys.executable, "-m", "tests.support.flood") for _ in range(8)
        ]:
            client.wait_for_log("calling")
        busy_ms = median(first_attempt() for _ in range(300))
        yield row("The same, with eight clients flat out", busy_ms, "ms")


def holds():
    states = {
        "awake": lambda: None,
        "asleep": lambda: subject.busctl.call("Sleep"),
        "off": lambda: subject.busctl.set("Power", "b", "false"),
    }
    for state, enter in states.items():
        with Subject() as subject:
            enter()
            times_ms = [subject.hold_cycle(from_off=state != "awake") for _ in range(200)]
        yield row(f"HoldBrightness to the held level, {state}", median(times_ms), "ms")


def ledblctl():
    def once(*words):
        began = time.perf_counter()
        subprocess.run(words, env=subject.env, check=True, capture_output=True)
        return [1000 * (time.perf_counter() - began)]

    with Subject() as subject:
        ours, bare = in_turns(
            40,
            lambda: once(BIN / "ledblctl", "--bus", "session", "set", "5%+"),
            lambda: once(sys.executable, "-c", "import dasbus.connection"),
        )
    yield against("ledblctl set, against importing dasbus", ours, bare, "ms")


def verify():
    for name, write in FORMATS.items():
        with tempfile.TemporaryDirectory() as directory:
            write(capture := Path(directory, "capture"))
            words = [BIN / "ledbld", "verify", capture, "--config", "etc/kiosk.toml"]
            began = time.perf_counter()
            process = subprocess.Popen(words, stdout=subprocess.DEVNULL)
            _, process.returncode, usage = os.wait4(process.pid, 0)
        assert process.returncode == 0
        yield row(f"ledbld verify, ten million edges, {name}", time.perf_counter() - began, "s")
        yield row("Its most memory", usage.ru_maxrss / 1024, "MiB")


for measure in (calls, start, growth, rest_and_fade, faults, holds, ledblctl, verify):
    if measure.__name__ in sys.argv or len(sys.argv) == 1:
        # The harness prints each process's log, which only a failing test needs.
        with redirect_stdout(io.StringIO()):
            rows = list(measure())
        print(*rows, sep="\n", flush=True)
