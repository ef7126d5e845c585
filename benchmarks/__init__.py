"""Measurements for docs/reference/figures.md. Run each as `python -m benchmarks.NAME`."""
