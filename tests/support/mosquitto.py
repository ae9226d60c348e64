"""A real MQTT broker on loopback, which a test can stop and start."""

import getpass
import socket
import subprocess
import time
from pathlib import Path

import paho.mqtt.client as mqtt

from tests.support.reference import binary


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def make_certificates(folder):
    """Writes ca.pem, and server.pem and client.pem with their .key files, valid for 127.0.0.1."""
    folder.mkdir(parents=True, exist_ok=True)
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    signed += ["-addext", "subjectAltName=IP:127.0.0.1"]
    for name, extra in [("ca", ["-addext", "keyUsage=keyCertSign"]), ("server", signed), ("client", signed)]:
        command = [binary("openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        command += ["-nodes", "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem", *extra]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder


class Mosquitto:
    """Use as `with Mosquitto(tmp_path) as broker`. `users` maps names to passwords; without it anyone may connect."""

    def __init__(self, folder, users=None, tls=False, client_certificate=False, persistence=False, extra=()):
        self.folder = Path(folder) / "mosquitto"
        self.folder.mkdir(parents=True)
        self.host, self.port = "127.0.0.1", free_port()
        self.address = f"{self.host}:{self.port}"
        self.log_file = self.folder / "log"
        self.ca_file = self.cert_file = self.key_file = None
        self._process = None
        lines = [f"user {getpass.getuser()}", f"allow_anonymous {'false' if users else 'true'}"]
        if users:
            passwords = self.folder / "passwords"
            passwords.touch(0o600)
            for name, password in users.items():
                subprocess.run([binary("mosquitto_passwd"), "-b", passwords, name, password], check=True)
            lines.append(f"password_file {passwords}")
        if persistence:
            lines += ["persistence true", f"persistence_location {self.folder}/"]
        lines.append(f"listener {self.port} {self.host}")
        if tls or client_certificate:
            self.ca_file = make_certificates(self.folder) / "ca.pem"
            lines += [f"cafile {self.ca_file}", f"certfile {self.folder}/server.pem"]
            lines.append(f"keyfile {self.folder}/server.key")
        if client_certificate:
            self.cert_file, self.key_file = self.folder / "client.pem", self.folder / "client.key"
            lines.append("require_certificate true")
        (self.folder / "mosquitto.conf").write_text("\n".join([*lines, *extra, ""]))

    def settings(self):
        """The keys of a site file's table that reach this broker, all but the login."""
        files = {key: str(path) for key in ("ca_file", "cert_file", "key_file") if (path := getattr(self, key))}
        return {"address": self.address, **files}

    def start(self):
        with self.log_file.open("ab") as log:
            command = [binary("mosquitto"), "-c", self.folder / "mosquitto.conf"]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        deadline = time.monotonic() + 30
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                socket.create_connection((self.host, self.port), 1).close()
                return self
            except OSError:
                time.sleep(0.02)
        self.stop(kill=True)
        raise RuntimeError(f"mosquitto did not start:\n{self.log_file.read_text()}")

    def stop(self, kill=False):
        """A clean stop saves the sessions of a broker with persistence; a kill does not."""
        if self._process is not None:
            self._process.kill() if kill else self._process.terminate()
            self._process.wait(30)
            self._process = None

    def publish(self, topic, payloads, login=None, retain=False):
        """At QoS 1. Returns once the broker has them all."""
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        if login:
            client.username_pw_set(*login)
        if self.ca_file:
            client.tls_set(self.ca_file, self.cert_file, self.key_file)
        client.connect(self.host, self.port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for payload in payloads:
            sent = client.publish(topic, payload, qos=1, retain=retain)
            while not sent.is_published():
                assert client.loop(0.1) == mqtt.MQTT_ERR_SUCCESS
        client.disconnect()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop(kill=True)
