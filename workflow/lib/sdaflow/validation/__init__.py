"""Studies with a known answer, which measure the error rate and the power."""
