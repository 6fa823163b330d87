"""Estimators: from counts and a linear operator to each column's share of the counts."""
