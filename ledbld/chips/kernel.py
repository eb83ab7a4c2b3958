"""An LED driver whose pins stay with the kernel. ledbld sees only its backlight device."""

from ledbld.chips.generic import Generic
from ledbld.config.constants import KERNEL


class Kernel(Generic):
    PARTS = (KERNEL,)

    @property
    def can_be_reset(self) -> bool:
        """Whether it can be reset, which it always can: step 0 switches it off."""
        return True
