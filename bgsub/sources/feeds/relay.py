"""Serve an HLS stream to ffmpeg on the loopback address, without verifying its certificate.

ffmpeg applies `-tls_verify 0` to the playlist alone, and then refuses the segments.
"""

import base64
import http.client
import http.server
import re
import secrets
import shutil
import threading
import urllib.error
from contextlib import suppress
from pathlib import PurePosixPath
from urllib.parse import quote, urljoin, urlsplit

from bgsub.runtime.signals import uninterrupted
from bgsub.runtime.threads import POLL_SECONDS
from bgsub.sources.feeds.playlist import MOST_BYTES
from bgsub.sources.feeds.web import FETCH_ERRORS, Web

PLAYLIST_SIGN = b"#EXTM3U"
_LINK = re.compile(r'(?m)^[^#\s].*?(?=\r?$)|(?<=URI=")[^"]+')


class Relay:
    """`address` is the stream's, as ffmpeg should open it. Other programs lack the key in it."""

    def __init__(self, address: str):
        self._web = Web(address, insecure=True)
        self._key = secrets.token_urlsafe()
        relay = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                with suppress(OSError):  # ffmpeg has gone
                    relay._answer(self)

            def log_message(self, *arguments: object) -> None:
                pass

        self._server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.address = self._local(address)
        with uninterrupted():
            threading.Thread(
                target=self._server.serve_forever,
                args=(POLL_SECONDS,),
                daemon=True,
                name="bgsub-relay",
            ).start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _local(self, url: str) -> str:
        """It ends in the same name, since ffmpeg checks a segment's extension."""
        packed = base64.urlsafe_b64encode(url.encode()).decode()
        name = quote(PurePosixPath(urlsplit(url).path).name, safe="%")
        return f"http://127.0.0.1:{self._server.server_port}/{self._key}/{packed}/{name}"

    def _answer(self, request: http.server.BaseHTTPRequestHandler) -> None:
        key, _, rest = request.path.removeprefix("/").partition("/")
        if not secrets.compare_digest(key.encode(), self._key.encode()):
            request.send_error(404)
            return
        wanted = request.headers.get("Range", "bytes=0-")
        try:
            url = base64.urlsafe_b64decode(rest.partition("/")[0]).decode()
            answer = self._web.open(url, {} if wanted == "bytes=0-" else {"Range": wanted})
        except urllib.error.HTTPError as error:
            request.send_error(error.code)
            return
        except FETCH_ERRORS:
            request.send_error(502)
            return
        with answer, suppress(*FETCH_ERRORS):
            self._pass_on(answer, request)

    def _pass_on(
        self, answer: http.client.HTTPResponse, request: http.server.BaseHTTPRequestHandler
    ) -> None:
        """A playlist's links are made to lead here too."""
        start = answer.read(len(PLAYLIST_SIGN))
        headers = {name: answer.headers[name] for name in ("Content-Length", "Content-Range")}
        if start == PLAYLIST_SIGN:
            text = (start + answer.read(MOST_BYTES)).decode(errors="replace")
            start = _LINK.sub(lambda link: self._local(urljoin(answer.url, link[0])), text).encode()
            headers = {
                "Content-Length": str(len(start)),
                "Content-Type": "application/vnd.apple.mpegurl",
            }
        request.send_response(answer.status)
        for name, value in headers.items():
            if value:
                request.send_header(name, value)
        request.end_headers()
        request.wfile.write(start)
        shutil.copyfileobj(answer, request.wfile)
