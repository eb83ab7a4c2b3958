"""The simulated backend: models of the LED driver chips and of the devices connected to them.

The models repeat the datasheet values instead of importing them from `chips`, because a model that
shared the daemon's numbers could not catch a mistake in them.
"""
