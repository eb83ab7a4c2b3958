"""All panels and one panel: facts in, one output."""
