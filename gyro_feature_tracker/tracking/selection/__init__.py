"""Choosing the points to track."""
