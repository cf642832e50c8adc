"""Physics and costs, written once and compiled.

Power is in kW and energy in kWh. Grid import, battery charging and prosumption are positive.
"""
