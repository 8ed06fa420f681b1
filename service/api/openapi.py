"""The OpenAPI document, with what FastAPI cannot see from the routes."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic.json_schema import models_json_schema

from service.api.problems import MEDIA_TYPE, Problem
from service.api.routes.imports import HistogramImport

_REFERENCE = "#/components/schemas/{model}"


def describe(app: FastAPI) -> dict[str, Any]:
    if app.openapi_schema is not None:
        return app.openapi_schema
    document = get_openapi(
        title=app.title,
        version=app.version,
        summary=app.summary,
        routes=app.routes,
        separate_input_output_schemas=False,
    )
    schemas = document["components"]["schemas"]
    del schemas["HTTPValidationError"], schemas["ValidationError"]
    _, unseen = models_json_schema(
        [(Problem, "validation"), (HistogramImport, "validation")], ref_template=_REFERENCE
    )
    document["components"]["schemas"] = dict(sorted((unseen["$defs"] | schemas).items()))
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"token": []}, {}]
    schema = {"$ref": _REFERENCE.format(model="Problem")}
    refusal = {"description": "A refusal", "content": {MEDIA_TYPE: {"schema": schema}}}
    for operations in document["paths"].values():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"]["default"] = refusal
    app.openapi_schema = document
    return document
