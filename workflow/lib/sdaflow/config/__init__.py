"""The config: read as typed, checked against the schema, and turned into settings. Light to import."""
