"""Scenarios: their keys, and loading them by name or from a file."""
