"""Forecasts of prosumption, and their uncertainty."""
