"""The FastAPI application."""

import mimetypes
from functools import partial
from typing import Any

from fastapi import APIRouter, FastAPI, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline

from service.api.guard import Guard
from service.api.openapi import describe
from service.api.problems import handle_errors
from service.api.routes import (
    acquisitions,
    analyses,
    calibrations,
    campaigns,
    evaluations,
    events,
    exports,
    imports,
    monitoring,
    overviews,
    profiles,
    status,
    twins,
)
from service.api.tokens import Tokens
from service.core import Service
from service.dashboard import STATIC
from service.version import VERSION

_PAGE_POLICY = "default-src 'self'; img-src 'self' data: blob:; base-uri 'none'; form-action 'none'"


def create_app(service: Service, tokens: Tokens) -> FastAPI:
    app, settings = routes_only(), service.settings
    app.state.service, app.state.tokens = service, tokens
    handle_errors(app)
    mimetypes.add_type("text/javascript", ".js")  # The Windows registry may say text/plain.
    app.mount("/static", StaticFiles(directory=STATIC))
    app.add_api_route("/", _dashboard, include_in_schema=False)
    app.add_middleware(Guard, tokens, settings.allowed_hosts, settings.cors_origins)
    app.add_middleware(
        CORSMiddleware,
        allow_origins=settings.cors_origins,
        allow_methods=["GET", "POST", "PATCH", "DELETE"],
        allow_headers=["Authorization", "Content-Type", "Last-Event-ID"],
    )
    return app


def routes_only() -> FastAPI:
    """The API with no service behind it, which is enough to describe it."""
    options: dict[str, Any] = {
        "title": "tauflux",
        "version": VERSION,
        "summary": "Deadtime-corrected flux profiles from a photon-counting lidar.",
        "generate_unique_id_function": lambda route: route.name,
        "separate_input_output_schemas": False,
        "swagger_ui_parameters": {"validatorUrl": None},
    }
    app = FastAPIOffline(redoc_url=None, static_url="/docs-files", **options)
    api = APIRouter(prefix="/api/v1")
    for module in (
        imports,
        acquisitions,
        campaigns,
        analyses,
        evaluations,
        profiles,
        events,
        overviews,
        exports,
        calibrations,
        twins,
        status,
    ):
        api.include_router(module.router)
    app.include_router(api)
    app.include_router(monitoring.router)
    app.openapi = partial(describe, app)  # type: ignore[method-assign]
    return app


async def _dashboard() -> Response:
    headers = {"Content-Security-Policy": _PAGE_POLICY}
    return FileResponse(STATIC / "index.html", headers=headers)
