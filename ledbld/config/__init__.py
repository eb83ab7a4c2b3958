"""The schema of the configuration file, and the code that reads and caches it."""
