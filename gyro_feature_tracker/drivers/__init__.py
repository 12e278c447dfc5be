"""The faults of real drivers, put right before the stages see them. Recordings and nodes share these."""
