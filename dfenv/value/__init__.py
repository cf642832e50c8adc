"""Forecasters that are chosen or trained by what they cost."""
