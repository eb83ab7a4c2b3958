"""The command-line programs `ledbld` and `ledblctl`."""
