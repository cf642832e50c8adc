"""Exact scheduling of one battery, by dynamic programming on piecewise-quadratic value functions."""
