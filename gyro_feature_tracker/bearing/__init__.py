"""Heading from vertical edges (Williams, Green and Billinghurst)."""
