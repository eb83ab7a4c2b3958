"""Takes the light's level from the rule, at each tick of a fade."""

from ledbld.base.clock import Clock, Timer
from ledbld.policy.ceilings import BrightnessRule


class FadeTicker:
    """A write can block, and other events, such as a fault, must not wait for a fade's write.

    So `level` changes only when a tick is `due`. `unlimited_level` is the same with no ceiling.
    """

    def __init__(self, rule: BrightnessRule, clock: Clock) -> None:
        self.due = True
        self.fading = False
        self.level: float = 0
        self.unlimited_level: float = 0
        self._rule = rule
        self._clock = clock
        self._timer = Timer(clock, self.make_due)

    def make_due(self) -> None:
        self.due = True
        self._timer.cancel()

    def end_fades_to_dark(self) -> None:
        """For a chip that is dark already. The remaining steps of such a fade would light it."""
        self._rule.finish(only_to_off=True)
        self.make_due()

    def tick(self, now_ns: int) -> None:
        rule = self._rule
        rule.drop_lifted(now_ns)
        self.level, self.unlimited_level = rule.level(now_ns), rule.unlimited_level(now_ns)
        self.fading = rule.moving(now_ns)

    def plan_next(self, began_ns: int, min_tick_ns: int) -> None:
        """Call it after the writes of the tick that began at `began_ns`."""
        if not (fades := self._rule.running_fades(began_ns)):
            return
        due_ns = min(fade.ends_ns for fade in fades)
        if self.fading:
            tick_ns = max(min(fade.tick_ns for fade in fades), min_tick_ns)
            due_ns = min(due_ns, began_ns + tick_ns)
        # Writes that block get no more than half of the time.
        now_ns = self._clock.now_ns()
        self.due = False
        self._timer.start(max(due_ns - now_ns, now_ns - began_ns))
