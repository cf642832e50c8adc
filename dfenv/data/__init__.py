"""Scenarios, and the data of the site that they describe."""
