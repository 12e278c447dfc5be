"""The tracking suite."""
