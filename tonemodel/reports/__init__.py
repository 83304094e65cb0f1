"""Metrics, plots and HTML pages."""
