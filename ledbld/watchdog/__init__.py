"""Fault detection, fault records and recovery. `supervisor.Supervisor` is the entry point."""
