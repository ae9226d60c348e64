"""A web server on loopback that gives scripted replies to GET."""

import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        service = self.server
        service.requests.append(self.path)
        service.headers = self.headers
        reply = service.replies.pop(0) if len(service.replies) > 1 else service.replies[0]
        with suppress(OSError):  # the client has had enough
            if reply := reply(self) if callable(reply) else reply:
                status, body, headers = (*reply, {})[:3]
                body = body if isinstance(body, bytes) else body.encode()
                self.send_response(status)
                for name, value in ({"Content-Length": len(body)} | headers).items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def web_service(*replies):
    """Each reply is (status, body), with headers or without, or a function of the request. The last one is repeated."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as service:
        service.replies, service.requests, service.closing = list(replies), [], threading.Event()
        service.url = f"http://127.0.0.1:{service.server_port}"
        threading.Thread(target=service.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield service
        finally:
            service.closing.set()
            service.shutdown()
