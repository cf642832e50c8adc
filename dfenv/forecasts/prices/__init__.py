"""Forecasting prices: day-ahead ones, and the spread of imbalance prices over them."""
