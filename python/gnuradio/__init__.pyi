# For the type checker only: GNU Radio's own modules have no types. Never add an __init__.py here,
# which would hide GNU Radio's.
from typing import Any

def __getattr__(name: str) -> Any: ...
