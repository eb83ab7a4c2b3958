"""Predicts the waveform that each PWM controller and its kernel driver produce for a sysfs write.

Each controller's module starts with a list of its limitations.
"""
