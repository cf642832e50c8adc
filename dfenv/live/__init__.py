"""An agent at work on a real site, whose data arrives as time passes."""
