"""Recipes: each turns a table of a scenario into the numbers of a store."""
