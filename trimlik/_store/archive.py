"""The file that holds a stored fit: a zip of JSON and raw arrays (docs/storage.md)."""

import io
import json
import math
import os
import uuid
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._core.errors import TrimlikError
from .._core.version import __version__

FORMAT, VERSION = "trimlik-fit", 4
MIGRATIONS: list[Callable[[dict[str, Any]], dict[str, Any]]] = []
"""Each brings the tree of an older file up to date. The models supply them."""
_HEAD = "fit.json"
_DTYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}


def pack(tree: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:

        def plain(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: plain(item) for key, item in value.items()}
            if isinstance(value, list | tuple):
                return [plain(item) for item in value]
            if isinstance(value, np.ndarray):
                name, dtype = f"arrays/{len(archive.filelist)}", _DTYPES[value.dtype.kind]
                archive.writestr(zipfile.ZipInfo(name), value.astype(dtype, copy=False).tobytes())
                return {"$array": name, "dtype": dtype, "shape": list(value.shape)}
            value = value.item() if isinstance(value, np.generic) else value
            if isinstance(value, float) and not math.isfinite(value):
                return {"$float": repr(value)}
            return value

        head = {"format": FORMAT, "version": VERSION, "written_by": __version__} | plain(tree)
        archive.writestr(zipfile.ZipInfo(_HEAD), json.dumps(head, allow_nan=False))
    return buffer.getvalue()


def unpack(content: bytes, name: str) -> dict[str, Any]:
    foreign = TrimlikError(f"{name} is not a stored trimlik fit. Only fit.save() writes those.")
    if not content.startswith(b"PK"[: len(content)]):
        raise foreign
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if _HEAD not in archive.namelist():
                raise foreign
            if sum(member.file_size for member in archive.filelist) > 100 * len(content) + 1e8:
                raise ValueError("it expands too far")
            text = archive.read(_HEAD)
            head = json.loads(text)
            if not isinstance(head, dict) or head.get("format") != FORMAT:
                raise foreign
            if head["version"] > VERSION:
                raise TrimlikError(
                    f"{name} has format version {head['version']}, from trimlik "
                    f"{head.get('written_by')}, and this release reads up to {VERSION}. "
                    "Upgrade trimlik to open it."
                )
            return json.loads(text, object_hook=lambda item: _restored(item, archive))
    except TrimlikError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, *FAULTS) as error:
        raise damaged(name, error) from None


FAULTS = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError)


def damaged(name: str, error: Exception) -> TrimlikError:
    return TrimlikError(
        f"{name} is truncated or damaged ({error}). Restore it from a copy, or fit and save again."
    )


def _restored(item: dict[str, Any], archive: zipfile.ZipFile) -> Any:
    if "$array" in item:
        if item["dtype"] not in _DTYPES.values():
            raise ValueError("an array has an unknown type")
        values = np.frombuffer(archive.read(item["$array"]), item["dtype"])
        return values.reshape(item["shape"])
    return float(item["$float"]) if "$float" in item else item


def write(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one whole."""
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                draft.chmod(target.stat().st_mode & 0o777)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
