"""Benchmarks, peers and the report."""
