"""One panel: its facts, its idle state, and the control of its light."""
