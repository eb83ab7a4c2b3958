"""The process: its loop, its signals, systemd and the journal."""
