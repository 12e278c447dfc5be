"""The pose change between two frames, with its covariance."""
