"""The edges suite."""
