"""The HTML report. It reads a finished analysis, and tests nothing."""
