"""Asks the gateway as its page does, without a browser."""

import asyncio

import aiohttp

PASSWORD = "correct horse"


class PageClient:
    def __init__(self, origin):
        self.origin = origin
        self.http = aiohttp.ClientSession(origin, cookie_jar=aiohttp.CookieJar(unsafe=True))
        self.headers = {"Origin": origin}

    async def log_in(self, password=PASSWORD):
        status, reply = await self.post("/login", password=password)
        if status == 200:
            self.headers["X-CSRF-Token"] = (await self.get("/api/session"))["token"]
        return status, reply

    async def send(self, method, path, headers=None, **content):
        """The status, and the reply's JSON."""
        headers = self.headers if headers is None else headers
        async with self.http.request(method, path, headers=headers, **content) as response:
            return response.status, await response.json()

    async def get(self, path):
        status, reply = await self.send("GET", path)
        assert status == 200, reply
        return reply

    async def post(self, path, **body):
        return await self.send("POST", path, json=body)

    async def run(self, path, **body):
        """Start a job, and give its items."""
        status, reply = await self.post(path, **body)
        assert status == 202, reply
        while not (job := await self.get(f"/api/jobs/{reply['job']}"))["done"]:
            await asyncio.sleep(0.5)
        assert not job["error"], job
        return job["items"]
