"""The one path from a user's files to a regular table.

containers → sheet (or nem12) → layout → zones → channels → roles. Each stage settles one kind of
question, notes what it inferred, and names the option that settles what it cannot.

Forecasts by issue time go from the sheet to long_runs (or previous_runs) → run_times → run_joining.
"""
