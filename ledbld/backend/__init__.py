"""Hardware access: the port interfaces, and their Linux and simulated implementations."""
