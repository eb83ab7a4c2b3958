"""Reads device trees, and interprets their nodes as the kernel does."""
