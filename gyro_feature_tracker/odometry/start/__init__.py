"""What a window cannot find by descent: the gyro's model from scratch, and the first scale."""
