"""Anchor frames and the pose graph (Rahimi, Morency and Darrell)."""
