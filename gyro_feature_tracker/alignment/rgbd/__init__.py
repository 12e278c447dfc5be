"""Direct alignment of RGB-D frames. Start at `direct.py`."""
