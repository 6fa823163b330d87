"""Plots and pages, shared by the offline page, notebooks and the dashboard."""
