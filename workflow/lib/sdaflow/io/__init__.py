"""From bytes to tables, and the stored files."""
