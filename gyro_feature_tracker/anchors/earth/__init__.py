"""North and the place on Earth, from a compass and GNSS fixes."""
