"""Poling and Lerman's gyro-regularized trackers, as published."""
