"""The folders that ship with the package, hashes, and writes that cannot leave half a file."""

import hashlib
import os
import secrets
from collections.abc import Mapping
from pathlib import Path

from crosscheck.common.errors import CrosscheckError


def shipped(name: str) -> Path:
    """`golden` or `r_scripts`: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name


def digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def write_files(files: Mapping[Path, str | bytes]) -> None:
    """Write every file in full before any replaces an old one."""
    drafts = {path: path.with_name(f".{path.name}.{secrets.token_hex(4)}.part") for path in files}
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with drafts[path].open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise CrosscheckError(
            f"Cannot write {path}: {error.strerror or error}. Free some space, or choose another "
            "folder."
        ) from None
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()


def beside(file: Path, relative: str) -> Path:
    return file.parent / relative.replace("\\", "/")
