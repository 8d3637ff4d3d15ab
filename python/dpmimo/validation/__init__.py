"""The hardware-in-the-loop check: known channels played through cables, and how well they come back."""
