"""For notebooks and scripts: tables in, and a table of figures out."""

from panelalign.notebook import AttentionWarning, estimate, read_vintage
from schemas.errors import RefusalError

__all__ = ["AttentionWarning", "RefusalError", "estimate", "read_vintage"]
