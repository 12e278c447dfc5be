"""The live pose: odometry from frame to frame, corrected by the anchors."""
