"""The routes, and the guard that keeps other sites and hosts out."""

from __future__ import annotations

import shlex
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, Literal

import jinja2
from fastapi import APIRouter, FastAPI, HTTPException, Request, Response
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse

from silvacast import __version__, examples
from silvacast.core.errors import InputError
from silvacast.core.messages import flag, in_words, spell
from silvacast.web.forms import FORMS, arguments
from silvacast.web.source_preview import describe
from silvacast.web.workspace import Workspace

Job = Literal["annual", "stand", "growth"]
MOST_FORM_BYTES = 100_000
POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'self'; base-uri 'none'"
REPORT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'"
)
TEMPLATES = jinja2.Environment(
    loader=jinja2.ChoiceLoader(
        [jinja2.PackageLoader(f"silvacast.{name}") for name in ("web", "report")]
    ),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)
routes = APIRouter()


def create_app(port: int) -> FastAPI:
    hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}
    app = FastAPI(lifespan=_workspace, openapi_url=None)
    app.include_router(routes)

    @app.middleware("http")
    async def guard(
        request: Request, proceed: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        headers = request.headers
        own = f"http://{headers.get('host')}"
        foreign = headers.get("origin", own) != own or (
            headers.get("sec-fetch-site") in ("cross-site", "same-site")
            and headers.get("sec-fetch-mode") != "navigate"
        )
        if headers.get("host") not in hosts or foreign:
            return PlainTextResponse("silvacast answers only its own page, on this computer.", 403)
        length = headers.get("content-length", "")
        if (
            request.method == "POST"
            and request.url.path != "/api/files"
            and not (length.isdigit() and int(length) <= MOST_FORM_BYTES)
        ):
            return PlainTextResponse("The form is too large.", 413)
        response = await proceed(request)
        response.headers.setdefault("Content-Security-Policy", POLICY)
        response.headers.update({"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"})
        return response

    @app.exception_handler(InputError)
    def refuse(_: Request, error: InputError) -> Response:
        return JSONResponse(
            {"message": spell(error.message, in_words), "option": error.option}, 400
        )

    return app


@asynccontextmanager
async def _workspace(_: FastAPI) -> AsyncIterator[dict[str, Workspace]]:
    with tempfile.TemporaryDirectory(prefix="silvacast-page-") as folder:
        space = Workspace(Path(folder))
        try:
            yield {"space": space}
        finally:
            for key in list(space.runs):
                space.stop(key)


def _space(request: Request, run: str | None = None) -> Workspace:
    space: Workspace = request.state.space
    if run is not None and run not in space.runs:
        raise HTTPException(404)
    return space


def _render(name: str, **values: Any) -> str:
    return TEMPLATES.get_template(name).render(forms=FORMS, version=__version__, **values)


@routes.get("/")
def home() -> Response:
    return HTMLResponse(_render("home.html"))


@routes.get("/static/{name}")
def static(name: Literal["page.css", "page.js"]) -> Response:
    return Response(
        _render(name), media_type="text/css" if name == "page.css" else "text/javascript"
    )


@routes.get("/jobs/{job}")
def form(job: Job) -> Response:
    return HTMLResponse(_render("form.html", job=job, form=FORMS[job]))


@routes.post("/api/files")
async def upload(request: Request, name: str, beside: str | None = None) -> dict[str, str]:
    try:
        return {"key": await _space(request).receive(name, request.stream(), beside)}
    except OSError as error:
        raise InputError(f"Cannot store the file: {error.strerror}. Free some space.") from None


@routes.get("/api/jobs/{job}/example")
def example(job: Job) -> dict[str, Any]:
    """Values for the form; a file comes as its name and its text."""
    tables, files = (
        examples.tables(),
        {each.name for each in FORMS[job].fields if each.kind == "file"},
    )
    return {
        name: {"name": f"simulated_{value}.csv", "text": tables[value].write_csv()}
        if name in files
        else value
        for name, value in FORMS[job].example.items()
    }


@routes.post("/api/jobs/{job}/columns")
def columns(request: Request, job: Job, values: dict[str, str]) -> dict[str, Any]:
    path = _space(request).uploaded(values.get("source", ""))
    return describe(path, FORMS[job], values.get("sheet") or None)


@routes.post("/api/jobs/{job}/runs")
def start(request: Request, job: Job, values: dict[str, str]) -> dict[str, str]:
    space, verbs = _space(request), FORMS[job].verbs
    if (verb := values.get("verb", next(iter(verbs)))) not in verbs:
        raise InputError("Choose what to find out.", "verb")
    given = arguments(FORMS[job], verb, values, space.uploaded)
    words: list[str] = [job, verb] if len(verbs) > 1 else [job]
    return {"key": space.start(job, verb, given), "command": _command(words, given)}


@routes.get("/api/runs/{run}")
def status(request: Request, run: str) -> dict[str, Any]:
    return _space(request, run).status(run)


@routes.delete("/api/runs/{run}")
def cancel(request: Request, run: str) -> dict[str, str]:
    _space(request, run).stop(run)
    return {"state": "cancelled"}


@routes.get("/runs/{run}/{name}")
def output(
    request: Request, run: str, name: Literal["report.html", "results.xlsx", "run.json"]
) -> Response:
    if not (path := _space(request, run).folder / run / "out" / name).is_file():
        raise HTTPException(404)
    return FileResponse(path, headers={"Content-Security-Policy": REPORT_POLICY})


def _command(words: list[str], given: Mapping[str, Any]) -> str:
    """What gives the same result, in a folder that holds the same files."""
    parts = ["silvacast", *words]
    for name, values in given.items():
        for value in values if isinstance(values, list) else [values]:
            text = (
                ("." if value.is_dir() else value.name) if isinstance(value, Path) else str(value)
            )
            text = text.removesuffix(".0") if isinstance(value, float) else text
            parts += (
                [text]
                if name == "source"
                else [flag(name)]
                if value is True
                else [flag(name), text]
            )
    return shlex.join([*parts, "--out", "results"])
