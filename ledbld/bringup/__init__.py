"""Board bring-up tools: capture analysis, device tree import and plots.

The daemon does not use this package.
"""
