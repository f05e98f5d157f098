"""Metrics, comparisons, reports and benchmarks."""
