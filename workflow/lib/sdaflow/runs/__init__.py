"""The output folder: its layout, plans, locks and shard files, and the wrapper around each job."""
