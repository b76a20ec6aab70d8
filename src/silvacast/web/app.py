"""The routes, and the guard that keeps other sites and hosts out."""

from __future__ import annotations

import secrets
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

import jinja2
from fastapi import APIRouter, FastAPI, HTTPException, Request, Response
from fastapi.exception_handlers import http_exception_handler, request_validation_exception_handler
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse
from starlette.background import BackgroundTask
from starlette.exceptions import HTTPException as RoutingError
from starlette.requests import ClientDisconnect

from silvacast import __version__, examples
from silvacast.core.errors import InputError
from silvacast.web import workspace
from silvacast.web.checks import check, problem
from silvacast.web.forms import FORMS
from silvacast.web.preview import describe
from silvacast.web.runs import Runs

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
STATES = {
    "running": "Under way",
    "done": "Done",
    "failed": "Not done",
    "cancelled": "Cancelled",
    "interrupted": "Cut off",
}
routes = APIRouter()


def create_app(port: int, folder: Path | None = None) -> FastAPI:
    """Runs are kept in the `folder`, or else in the user's data folder."""
    hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}
    runs = Runs(workspace.Workspace(folder))

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Runs]]:
        try:
            yield {"runs": runs}
        finally:
            runs.close()

    app = FastAPI(lifespan=lifespan, openapi_url=None)
    app.include_router(routes)

    @app.middleware("http")
    async def guard(
        request: Request, proceed: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        headers = request.headers
        origin = f"http://{headers.get('host')}"
        foreign = headers.get("origin", origin) != origin or (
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
        return JSONResponse(problem(error, {}, runs.space), 400)

    @app.exception_handler(OSError)
    def cannot_store(request: Request, error: OSError) -> Response:
        text = f"The workspace cannot be written: {error.strerror}. Free some space."
        return refuse(request, InputError(text))

    @app.exception_handler(RoutingError)
    @app.exception_handler(RequestValidationError)
    async def lost(request: Request, error: RoutingError | RequestValidationError) -> Response:
        if not request.url.path.startswith("/api/"):
            return _page(request, "lost.html", 404)
        if isinstance(error, RoutingError):
            return await http_exception_handler(request, error)
        return await request_validation_exception_handler(request, error)

    return app


def _runs(request: Request) -> Runs:
    runs: Runs = request.state.runs
    return runs


def _asked(request: Request, run: str) -> workspace.Request:
    if not (asked := _runs(request).space.request(run)):
        raise HTTPException(404)
    return asked


def _page(request: Request, name: str, code: int = 200, **values: Any) -> Response:
    values |= {"forms": FORMS, "version": __version__, "folder": _runs(request).space.folder}
    return HTMLResponse(TEMPLATES.get_template(name).render(values), code)


@routes.get("/")
def home(request: Request) -> Response:
    runs = _runs(request)
    listed = [(key, asked, runs.status(key)) for key, asked in runs.space.requests().items()]
    return _page(request, "home.html", runs=listed, states=STATES)


@routes.get("/static/{name}")
def static(name: Literal["page.css", "page.js", "shared.js", "reading.js", "home.js"]) -> Response:
    kind = "text/css" if name.endswith("css") else "text/javascript"
    return Response(TEMPLATES.get_template(name).render(), media_type=kind)


@routes.get("/jobs/{job}")
def form(request: Request, job: Job) -> Response:
    return _page(request, "form.html", job=job, form=FORMS[job], run=None)


@routes.get("/runs/{run}")
def reopen(request: Request, run: str) -> Response:
    asked = _asked(request, run)
    about = {"key": run, **asdict(asked)}
    return _page(request, "form.html", job=asked.job, form=FORMS[asked.job], run=about)


@routes.post("/api/files")
async def upload(request: Request, name: str, beside: str | None = None) -> dict[str, str]:
    space = _runs(request).space
    try:
        key = await space.receive(name, request.stream(), beside)
    except ClientDisconnect:
        raise InputError("The upload was cancelled.") from None
    return {"key": key, "name": space.name_of(key)}


@routes.delete("/api/files/{key}")
def discard(request: Request, key: str) -> None:
    _runs(request).space.discard(key)


@routes.get("/api/jobs/{job}/example")
def example(job: Job) -> dict[str, Any]:
    """Values for the form; a file comes as its name and its text."""
    tables, fields = examples.tables(), FORMS[job].fields
    return {
        name: {"name": f"simulated_{value}.csv", "text": tables[value].write_csv()}
        if fields[name].kind == "file"
        else value
        for name, value in FORMS[job].example.items()
    }


@routes.post("/api/jobs/{job}/columns")
def columns(request: Request, job: Job, values: dict[str, str]) -> dict[str, Any]:
    path = _runs(request).space.uploaded(values.get("source", ""))
    return describe(path, FORMS[job], values.get("sheet") or None)


@routes.post("/api/jobs/{job}/checks")
def checks(request: Request, job: Job, values: dict[str, str]) -> dict[str, Any]:
    return check(FORMS[job], values, _runs(request).space)


@routes.post("/api/jobs/{job}/runs")
def start(request: Request, job: Job, values: dict[str, str]) -> dict[str, Any]:
    key = _runs(request).start(job, values)
    return {"key": key, **asdict(_asked(request, key))}


@routes.get("/api/runs/{run}")
def status(request: Request, run: str) -> dict[str, Any]:
    _asked(request, run)
    status = _runs(request).status(run)
    return status | {"words": STATES[status["state"]]}


@routes.post("/api/runs/{run}/cancel")
def cancel(request: Request, run: str) -> dict[str, Any]:
    _asked(request, run)
    _runs(request).stop(run)
    return status(request, run)


@routes.delete("/api/runs/{run}")
def delete(request: Request, run: str, files: bool = False) -> dict[str, str]:
    """With `files`, its uploads go too, unless another run uses them."""
    cancel(request, run)
    _runs(request).space.delete(run, files)
    return {"state": "cancelled"}


@routes.get("/runs/{run}/{name}")
def output(
    request: Request, run: str, name: Literal["report.html", "results.xlsx", "run.json", "all.zip"]
) -> Response:
    asked, runs = _asked(request, run), _runs(request)
    folder = runs.space.run_folder(run)
    if name == "all.zip":
        runs.archive(run, asked, path := folder / f".{secrets.token_hex(8)}")
        return FileResponse(
            path, media_type="application/zip", background=BackgroundTask(path.unlink)
        )
    if not (path := folder / "out" / name).is_file():
        raise HTTPException(404)
    return FileResponse(path, headers={"Content-Security-Policy": REPORT_POLICY})
