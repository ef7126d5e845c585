"""Writing a report once the work is done, when a failure must not cost the result."""

import traceback
from pathlib import Path
from typing import Any

import fluidq
from fluidq._errors import FluidqError
from fluidq.cli._terminal import complain


def write_report(subject: Any, path: Path, command: str | None = None) -> str | None:
    """Write a page and return its path; or say why that failed, and return None."""
    try:
        return str(fluidq.report.write(subject, path, command=command))
    except FluidqError as error:
        complain(f"error: {error}")
    except Exception:
        traceback.print_exc()
    return None
