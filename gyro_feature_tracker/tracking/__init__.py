"""Feature selection and tracking."""
