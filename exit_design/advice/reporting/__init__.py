"""The advice as JSON, as text, as a page and as files for other commands."""

from typing import Any

Record = dict[str, Any]
"""The advice as JSON, or a part of it. The terminal's text and the page are made from this."""
