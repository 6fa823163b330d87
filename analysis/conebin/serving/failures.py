"""What a visitor is told when work fails."""

import logging
import traceback

from conebin.serving.form import for_visitors
from conebin.support.errors import InputError

logger = logging.getLogger(__name__)


def explain(error: Exception) -> str:
    """The cause in a sentence. A fault of conebin's own goes to the server's log in full."""
    if isinstance(error, InputError):
        return for_visitors(str(error))
    if isinstance(error, MemoryError):
        return "The server ran out of memory. Use fewer events or coarser bins."
    if isinstance(error, OSError):
        return f"The server could not read or write a file: {error.strerror or error}."
    logger.error("The dashboard failed.\n%s", "".join(traceback.format_exception(error)))
    return f"conebin failed with a {type(error).__name__}. The server's log has more."
