"""Datasheet values and formulas for each supported LED driver chip."""
