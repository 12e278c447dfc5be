"""The drift suite."""
