"""The nodes suite."""
