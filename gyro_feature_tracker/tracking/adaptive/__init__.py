"""The default tracker. Start at `method.py`."""
