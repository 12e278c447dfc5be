"""Bissacco, Ghiasi and Soatto's select-and-associate tracker. Start at `method.py`."""
