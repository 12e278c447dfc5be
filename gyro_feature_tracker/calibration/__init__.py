"""Calibration files, and estimating a calibration offline and online."""
