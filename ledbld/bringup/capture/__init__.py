"""Reads a logic analyser or oscilloscope capture and checks it against a chip's rules.

A *pin* is a pin of the LED driver chip, identified by its `Role`. A *wire* is a signal in the
capture file. In this package, a *level* is a logic level and not a brightness.
"""
