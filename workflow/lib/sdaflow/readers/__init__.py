"""Readers of the files that users have. Each ends in a result or an InputError that names the file."""
