"""`gyro-track calibrate`: fits to a whole recording."""
