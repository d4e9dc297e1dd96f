"""Enough of an RTSP camera for ffmpeg: a login, and H.264 over the same TCP connection."""

import base64
import http.client
import socketserver
import struct
import threading
import time
from contextlib import contextmanager, suppress

from tests.helpers import H264, ffmpeg

RATE = 25
CLOCK = 90_000
PAYLOAD_TYPE = 96
SLICES = (1, 5)  # the types of H.264 unit that hold a picture
DESCRIPTION = (
    "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=camera\r\nt=0 0\r\n"
    f"m=video 0 RTP/AVP {PAYLOAD_TYPE}\r\na=rtpmap:{PAYLOAD_TYPE} H264/{CLOCK}\r\n"
    "a=control:video\r\n"
)


def _packets(video):
    """Each unit as an interleaved RTP packet, and whether it ends a picture."""
    data = ffmpeg("-i", video, *H264, "-bf", 0, "-threads", 1, "-f", "h264", "-")
    frame = 0
    for number, unit in enumerate(data.split(b"\0\0\1")[1:]):
        is_picture = unit[0] & 31 in SLICES
        kind = is_picture << 7 | PAYLOAD_TYPE
        stamp = frame * CLOCK // RATE
        packet = struct.pack(">BBHII", 0x80, kind, number, stamp, 1) + unit.rstrip(b"\0")
        yield struct.pack(">cBH", b"$", 0, len(packet)) + packet, is_picture
        frame += is_picture


@contextmanager
def rtsp_camera(video, login, *endings):
    """Each connection plays the video, then "stall"s or "die"s."""
    packets = list(_packets(video))
    waiting = list(endings)
    over = threading.Event()
    authorised = "Basic " + base64.b64encode(login.encode()).decode()

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            with suppress(OSError):
                while request := self.rfile.readline().split():
                    self.headers = http.client.parse_headers(self.rfile)
                    if self.headers["Authorization"] != authorised:
                        self.reply("401 Unauthorized", 'WWW-Authenticate: Basic realm="camera"')
                    elif not waiting:
                        return self.reply("503 Service Unavailable")
                    elif request[0] == b"DESCRIBE":
                        self.reply("200 OK", "Content-Type: application/sdp", body=DESCRIPTION)
                    elif request[0] == b"SETUP":
                        self.reply("200 OK", "Session: 1", "Transport: RTP/AVP/TCP;interleaved=0-1")
                    else:
                        self.reply("200 OK")
                        if request[0] == b"PLAY":
                            return self.play(waiting.pop(0))

        def reply(self, status, *headers, body=""):
            head = f"RTSP/1.0 {status}", f"CSeq: {self.headers['CSeq']}", *headers
            lines = *head, f"Content-Length: {len(body)}", "", body
            self.wfile.write("\r\n".join(lines).encode())

        def play(self, ending):
            for packet, is_picture in packets:
                self.wfile.write(packet)
                time.sleep(is_picture / RATE)
            if ending == "stall":
                over.wait()

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"rtsp://{login}@127.0.0.1:{server.server_address[1]}/cam"
        finally:
            over.set()
            server.shutdown()
