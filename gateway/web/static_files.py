"""The page's own files. They are read once, so no request can name a path on the disk."""

from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import PurePath

from aiohttp import web
from aiohttp.typedefs import Handler

_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def static_handlers() -> dict[str, Handler]:
    """A handler for each file under `static`, by its path, such as `/pack/log.js`."""
    return dict(_handlers_under(files(__package__) / "static", ""))


def _handlers_under(folder: Traversable, prefix: str) -> Iterator[tuple[str, Handler]]:
    for file in folder.iterdir():
        path = f"{prefix}/{file.name}"
        if file.is_dir():
            yield from _handlers_under(file, path)
        elif file.is_file() and (media_type := _MEDIA_TYPES.get(PurePath(file.name).suffix)):
            yield path, _fixed(file.read_bytes(), media_type)


def _fixed(body: bytes, media_type: str) -> Handler:
    async def answer(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=media_type, charset="utf-8")

    return answer
