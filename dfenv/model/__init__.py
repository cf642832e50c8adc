"""Physics and costs, written once: numba compiles them, and `agents.tensors` runs them on torch's tensors.

So a function here branches only on the plant, and uses `min`, `max` and `where` for anything that varies.
Power is in kW and energy in kWh. Grid import, battery charging and prosumption are positive.
"""
