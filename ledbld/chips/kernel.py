"""An LED driver whose pins stay with the kernel. ledbld sees only its backlight device."""

from ledbld.chips.generic import Generic
from ledbld.config.schema import KERNEL


class Kernel(Generic):
    PARTS = (KERNEL,)

    @property
    def can_be_reset(self) -> bool:
        """Its driver switches it off at step 0."""
        return True
