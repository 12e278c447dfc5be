"""Rotations, rigid motions and camera models."""
