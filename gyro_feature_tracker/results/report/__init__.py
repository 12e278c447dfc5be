"""report.html. Start at `report.py`."""
