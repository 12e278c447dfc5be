"""The sliding-window estimator. `odometry.py` is the place to start, and docs/estimator.md derives it."""
