"""A rendered room with exact truth."""
