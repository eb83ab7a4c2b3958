"""One panel: its state, its idle timer, and the controller that drives its output."""
