"""Serves the page on the loopback address alone."""

from __future__ import annotations

import socket
from collections.abc import Callable
from pathlib import Path

import uvicorn

from silvacast.core.errors import InputError
from silvacast.web.app import create_app


def serve(port: int, ready: Callable[[str], object], workspace: Path | None = None) -> None:
    """Runs until Ctrl-C. Port 0 takes any free one; `ready` is told the address."""
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError:
        raise InputError(
            f"Port {port} is taken or forbidden. Give another `port`, or 0 for any.", "port"
        ) from None
    with listener:
        port = listener.getsockname()[1]
        config = uvicorn.Config(
            create_app(port, workspace), log_level="warning", timeout_graceful_shutdown=3
        )
        ready(f"http://127.0.0.1:{port}/")
        uvicorn.Server(config).run([listener])
