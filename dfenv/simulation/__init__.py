"""The closed loop: what an agent sees, what it decides, and the clock that runs between the two."""
