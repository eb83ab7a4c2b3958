"""Brightness policy and PWM arithmetic as pure logic, with no I/O and no clock."""
