"""Data sets: pinned downloads, and the code that makes them tidy."""
