"""Binary files that hold a table: one module a format."""
