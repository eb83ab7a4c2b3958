"""The daemon and its process: start-up, signals, reloading and systemd's notifications."""
