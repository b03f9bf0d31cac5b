"""Choose the units and the length of a test before it is run. Start with `plan.py`."""
