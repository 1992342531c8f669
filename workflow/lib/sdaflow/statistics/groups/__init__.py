"""Which probes move together, and which variable stands for them?"""
