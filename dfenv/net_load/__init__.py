"""Houben's net-load model, for a home whose battery is run by its own energy manager."""
