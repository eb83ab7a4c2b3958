"""Simulated PWM channels. The drivers' arithmetic is written again here, and none is imported."""
