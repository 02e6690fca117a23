"""JSON in and out. Every refusal has one form: a sentence, and one for each field at fault."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import TypeVar

import orjson
from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import BaseModel, ConfigDict, ValidationError

from gateway.errors import GatewayError, InvalidFields, Reason, Refused, UsageError
from gateway.runtime.commands.readback import sentence

MAX_BODY_BYTES = 1_000_000
_TOO_LARGE = "That is larger than 1 MB; is it the right file?"


class Rejection(Exception):
    """Ends a request with this status."""

    def __init__(
        self, status: HTTPStatus, message: str, fields: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.status = status
        self.fields = fields or {}


class Body(BaseModel):
    """The JSON of a request."""

    model_config = ConfigDict(extra="forbid", strict=True)


_BodyT = TypeVar("_BodyT", bound=Body)


async def read_body(request: web.Request, shape: type[_BodyT]) -> _BodyT:
    try:
        return shape.model_validate_json(await request.read())
    except ValidationError:
        message = "The gateway does not understand this request; reload the page."
        raise Rejection(HTTPStatus.BAD_REQUEST, message) from None


def json_reply(body: object, status: HTTPStatus = HTTPStatus.OK) -> web.Response:
    return web.Response(body=orjson.dumps(body), status=status, content_type="application/json")


def bad_fields(fields: Mapping[str, str]) -> Rejection:
    return Rejection(HTTPStatus.BAD_REQUEST, "Nothing was changed.", fields)


@web.middleware
async def refusals_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        if (request.content_length or 0) > MAX_BODY_BYTES:  # before any of it is read
            raise Rejection(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, _TOO_LARGE)
        return await handler(request)
    except web.HTTPRequestEntityTooLarge:  # a body that did not state its length
        rejection = Rejection(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, _TOO_LARGE)
    except (web.RequestPayloadError, ConnectionError):
        rejection = Rejection(HTTPStatus.BAD_REQUEST, "The request did not arrive whole.")
    except InvalidFields as error:
        rejection = bad_fields(error.problems)
    except GatewayError as error:
        rejection = Rejection(_status_of(error), sentence(error))
    except Rejection as error:
        rejection = error
    return json_reply({"error": str(rejection), "fields": rejection.fields}, rejection.status)


def _status_of(error: GatewayError) -> HTTPStatus:
    if isinstance(error, Refused) and error.reason is Reason.NOT_ALLOWED:
        return HTTPStatus.FORBIDDEN
    # Not 502 or 503 for a silent pack, since a proxy may replace their body with its own.
    return (
        HTTPStatus.BAD_REQUEST if isinstance(error, UsageError | Refused) else HTTPStatus.CONFLICT
    )
