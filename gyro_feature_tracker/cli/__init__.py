"""The gyro-track command."""
