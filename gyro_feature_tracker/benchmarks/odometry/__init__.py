"""The odometry suite."""
