"""A whole recording as one problem: the best trajectory, its landmarks, and the rig."""
