"""Find the probes that inform an outcome given all the others."""

__version__ = "0.1.0"
