"""What the stages write and read. A file appears whole or not at all."""
