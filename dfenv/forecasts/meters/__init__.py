"""Knops's forecasts for a site of many meters: a distribution for each, and their sum."""
