"""Which probes explain a probe or group? The answer never depends on the outcome."""
