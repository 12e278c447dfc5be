"""Registering a frame against the landmarks of a keyframe: descriptors find the pose, and patches refine it."""
