"""Anchor frames and the pose graph (Rahimi, Morency and Darrell). Start at `reducer.py`."""
