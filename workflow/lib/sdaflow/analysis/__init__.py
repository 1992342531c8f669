"""An analysis in memory: what the stages pass to one another, and the path from an outcome to its discoveries."""
