"""Reads estimates and residuals, and writes sentences. Nothing here changes the pose."""
