"""Scoring agents, and storing and drawing the results."""
