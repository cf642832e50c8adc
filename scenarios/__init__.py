"""Ready-made scenarios, as TOML files."""
