"""Prediction: whether expression tells anything of the outcome, and how much."""
