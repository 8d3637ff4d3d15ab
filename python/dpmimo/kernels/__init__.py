"""Compiled loops, free of the GIL. They work on plain arrays and know nothing of the rest."""
