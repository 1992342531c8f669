"""Programs: the broad patterns of expression, and which of them bear on the outcome."""
