"""A logic analyser's capture, judged by a chip's rules."""
