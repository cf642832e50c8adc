"""The HTML report, and tables and figures for papers."""
