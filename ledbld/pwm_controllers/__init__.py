"""What the kernel's PWM drivers make of a write. Each module opens with the limitations."""
