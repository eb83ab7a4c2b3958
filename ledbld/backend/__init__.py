"""The ports to the hardware, real and simulated."""
