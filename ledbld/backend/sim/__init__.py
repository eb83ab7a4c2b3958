"""The far side of the pins.

The models repeat the datasheets' figures and import none from `chips`: a model that shared the
driver's numbers could not catch the driver's mistakes.
"""
