"""The steps of an analysis, over AnnData. The rules and the Python API both call these."""
