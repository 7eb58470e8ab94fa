"""Types of value that several sections of the config use."""

import os
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, ValidationInfo

from ...drivers.settings import beside_config


def _resolve(path: Path, info: ValidationInfo) -> Path:
    return beside_config(Path(os.path.expandvars(path)), info)


File = Annotated[Path, AfterValidator(_resolve)]
"""A path that may hold environment variables. A relative one starts from the config's folder."""

Flag = Annotated[bool, Field(strict=True)]
"""`true` or `false`, and no text or number that might be taken for either."""


def url_with(*schemes: str) -> AfterValidator:
    """Makes the check of a server's URL, for use as `Annotated[str, url_with("http", "https")]`."""

    def check(url: str) -> str:
        parts = urlsplit(url)
        if parts.username or parts.password or parts.query:
            raise ValueError("must hold no user, password or query, since it is recorded; use user and password_file")
        if parts.scheme not in schemes or not parts.hostname or parts.port == 0:
            forms = " or ".join(f"{scheme}://HOST:PORT" for scheme in schemes)
            raise ValueError(f"should be {forms}")
        return url.rstrip("/")

    return AfterValidator(check)
