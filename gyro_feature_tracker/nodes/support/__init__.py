"""The framework under the five nodes."""
