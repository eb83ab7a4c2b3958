"""Simulated PWM channels.

The models reimplement the kernel drivers' arithmetic instead of importing it from
`pwm`, so that tests can compare the two.
"""
