"""A real SMTP server on loopback, which a test may stop and start."""

import asyncio
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.support.influxdb import free_port

USER, PASSWORD = "cabinet-login", "Hunter2-s3cret"


class MailServer:
    """It wants the login above. `mails` are the messages that it took, and `refused` mailboxes that it turns away.

    It refuses a message of over `most_bytes`, and confirms one only `delay_s` after it has taken it.
    """

    def __init__(self, refused=(), most_bytes=10**8, delay_s=0.0):
        self.most_bytes, self.delay_s = most_bytes, delay_s
        self.port = free_port()
        self.mails = []
        self.refused = set(refused)
        self._controller = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        def authenticate(server, session, envelope, mechanism, given):
            return AuthResult(
                success=(given.login, given.password) == (USER.encode(), PASSWORD.encode()), handled=False
            )

        options = {"authenticator": authenticate, "auth_require_tls": False, "server_hostname": "localhost"}
        self._controller = Controller(self, hostname="127.0.0.1", port=self.port, ready_timeout=60, **options)
        self._controller.start()

    def stop(self):
        if self._controller is not None:
            self._controller.stop()
            self._controller = None

    def url(self, *mailboxes, password=PASSWORD):
        to = ",".join(f"{name}@example.org" for name in mailboxes or ["duty"])
        return f"mailto://{USER}:{password}@127.0.0.1:{self.port}?from=railmon@example.org&to={to}"

    def subjects(self, mailbox="duty"):
        return [mail["subject"] for mail in self.mails if mail["to"].startswith(f"{mailbox}@")]

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.partition("@")[0] in self.refused:
            return f"550 no mailbox {address}"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if len(envelope.content) > self.most_bytes:
            return "552 too large"
        self.mails.append(message_from_bytes(envelope.content, policy=policy.default))
        await asyncio.sleep(self.delay_s)
        return "250 OK"


def text_of(mail):
    return mail.get_body(("plain",)).get_content()


def pictures_of(mail):
    return [part.get_content() for part in mail.walk() if part.get_content_type() == "image/png"]
