"""Readers and writers of sensor data."""
