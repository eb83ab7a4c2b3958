"""Seeing faults, saying so, and recovering from them."""
