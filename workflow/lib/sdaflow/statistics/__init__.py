"""Statistics on plain arrays: no files, config or AnnData. Matrices have one probe a row."""
