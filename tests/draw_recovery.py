"""Usage: python -m tests.draw_recovery FILE. Draws a simulated fault and its recovery."""

import sys

from matplotlib.figure import Figure

from tests.support.boards import bd81a76
from tests.support.rig import Rig

STATES = ["on", "recovering"]

rig = Rig(bd81a76())
began_ms, samples = rig.now_ms + 30, []
for tick in range(1200):
    if tick == 120:
        rig.chip.inject("over-current", 5)
    flagged = rig.chip.outputs["fail1"]
    state = STATES.index(rig.panel.state)
    samples.append((rig.now_ms - began_ms, not flagged, rig.enabled, rig.current_ma, state))
    rig.advance(0.25)

times, *rows = zip(*samples, strict=True)
levels = ["low", "high"]
scales = {"FAIL1": levels, "EN": levels, "LEDs (mA)": None, "State": STATES}
figure = Figure(figsize=(8, 4.5), layout="constrained")
for axes, row, (label, ticks) in zip(
    figure.subplots(len(rows), sharex=True), rows, scales.items(), strict=True
):
    axes.step(times, row, where="post")
    axes.set_ylabel(label)
    axes.grid(alpha=0.3)
    if ticks:
        axes.set_yticks([0, 1], ticks)
axes.set_xlabel("Milliseconds from a 5 ms over-current, on a simulated BD81A76EFV-M")
figure.align_ylabels()
figure.savefig(sys.argv[1], dpi=100)
