"""Validation rules and design warnings for a configuration. No hardware is needed."""
