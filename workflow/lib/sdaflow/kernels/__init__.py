"""Compiled inner loops. Matrices are float32 with one probe a row; sums are taken in float64."""
