"""What every layer may use: time, the main loop, names and errors."""
