"""IMU cleaning, gravity and gyro integration."""
