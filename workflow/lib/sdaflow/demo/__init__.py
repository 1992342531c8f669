"""The made-up study of the demo."""
