"""Tuning rules and controller synthesis."""
