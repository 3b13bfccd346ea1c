"""File formats: bytes to Datasets and back."""
