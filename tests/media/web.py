"""A web server on 127.0.0.1."""

import http.server
import ssl
import threading
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit


@contextmanager
def serving(pages, certificate=None, authorization=None, has_ranges=False):
    """Each path has a file, or a function that yields the bytes of an answer of unknown length."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if authorization and self.headers["Authorization"] != authorization:
                self.send_response(401)
                self.send_header("WWW-Authenticate", 'Basic realm="camera"')
                return self.end_headers()
            if not (page := pages.get(urlsplit(self.path).path)):
                return self.send_error(404)
            parts = [page.read_bytes()] if isinstance(page, Path) else page()
            if has_ranges and isinstance(page, Path):
                first = int(self.headers["Range"].removeprefix("bytes=").partition("-")[0])
                size = len(parts[0])
                parts = [parts[0][first:]]
                self.send_response(206)
                self.send_header("Content-Range", f"bytes {first}-{size - 1}/{size}")
            else:
                self.send_response(200)
            if isinstance(page, Path):
                self.send_header("Content-Length", len(parts[0]))
            self.end_headers()
            with suppress(OSError):
                self.wfile.writelines(parts)

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http{'s' * bool(certificate)}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
