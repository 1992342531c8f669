"""The ways in which producers lay out expression values: one module a layout."""
