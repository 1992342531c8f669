"""Is a probe or group needed, given all the other probes?"""
