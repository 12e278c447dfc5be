"""The front ends of depth cameras and stereo pairs: what they add to a frame, as the window takes it."""
