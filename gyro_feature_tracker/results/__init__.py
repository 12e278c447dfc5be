"""What a run gives its user: files, the report, the overlay and trajectory errors."""
