"""Reads a capture from a logic analyser or an oscilloscope, and judges it by a chip's rules."""
