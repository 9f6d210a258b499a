"""A whole JSON file, in whatever encoding or wrapping it was saved."""

import json
from pathlib import Path
from typing import Any

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.inputs import open_file


def read_json(path: Path, diagnostics: Diagnostics, max_bytes: int, title: str) -> Any:
    """`title` says what the file should be, for the error if it is not JSON."""
    data = b"".join(open_file(path, diagnostics, max_bytes).blocks)
    text = data.decode(json.detect_encoding(data), errors="replace").strip("\x1a\0")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = "it is empty" if not text.strip() else f"line {error.lineno}, column {error.colno}: {error.msg.lower()}"
        remedy = f"Give a whole {title} file" + ", saved as UTF-8" * ("\ufffd" in text)
        raise CoopnavError(f"{path}: not valid JSON ({cause}). {remedy}.") from None
    except (RecursionError, ValueError):
        raise CoopnavError(
            f"{path}: its JSON is nested too deeply or holds absurd numbers. Give a {title} file."
        ) from None
