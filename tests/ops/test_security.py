"""A real broker of its own, with one listener for SASL over TLS and one that asks for a client certificate."""

import shutil
import subprocess
import time
from types import SimpleNamespace

import pytest
from kafka.net.transport import KafkaSSLTransport

from cdnas.settings import SettingsError, load_settings
from cdnas.streams import clients
from cdnas.streams.broker import Broker
from tests.chaos.traffic import TINY_MODEL, picture
from tests.kafka.fixtures import LocalKafka, Pipeline, fetch_kafka, wait_until
from tests.support import free_port, unavailable

PASSWORD = "correct-horse-battery"


def certificate(folder, name, *options):
    """Self-signed, so it is its own authority."""
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-days", "2", "-subj", f"/CN={name}", *options]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", f"{name}.key", "-out", f"{name}.crt"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.crt"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    fetch_kafka()
    shutil.which("openssl") or unavailable("openssl is not installed")
    folder, sasl, mutual = tmp_path_factory.mktemp("secured"), free_port(), free_port()
    ours, client = (
        certificate(folder, "broker", "-nodes"),
        certificate(folder, "client", "-passout", f"pass:{PASSWORD}"),
    )
    (folder / "broker.pem").write_text((folder / "broker.key").read_text() + ours.read_text())
    login = "org.apache.kafka.common.security.{} required {};".format
    server = LocalKafka(
        folder,
        "sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512",
        "listener.name.sasl.plain.sasl.jaas.config=" + login("plain.PlainLoginModule", f'user_ana="{PASSWORD}"'),
        "listener.name.sasl.scram-sha-512.sasl.jaas.config=" + login("scram.ScramLoginModule", ""),
        "listener.name.mutual.ssl.client.auth=required",
        "ssl.keystore.type=PEM",
        f"ssl.keystore.location={folder / 'broker.pem'}",
        "ssl.truststore.type=PEM",
        f"ssl.truststore.location={client}",
        listeners=[f"SASL:SASL_SSL:{sasl}", f"MUTUAL:SSL:{mutual}"],
    )
    server.start()
    yield SimpleNamespace(server=server, folder=folder, ca=ours, sasl=f"127.0.0.1:{sasl}", mutual=f"127.0.0.1:{mutual}")
    server.kill()


@pytest.fixture
def pipeline_at(secured, tmp_path):
    made = []

    def make(url, *overrides):
        made.append(Pipeline(SimpleNamespace(url=url), tmp_path))
        made[-1].configure(f"kafka.ca_file={secured.ca}", *overrides)
        return made[-1]

    yield make
    for pipeline in made:
        pipeline.close()


def test_every_client_logs_in_over_tls(cli, secured, pipeline_at, tmp_path, monkeypatch):
    monkeypatch.setenv("CDNAS_KAFKA__PASSWORD", PASSWORD)
    pipeline = pipeline_at(secured.sasl, "kafka.username=ana")
    worker = pipeline.start_worker(arguments=["--model", TINY_MODEL]).wait_ready()
    (tmp_path / "one.jpg").write_bytes(picture(0))
    assert cli("publish", tmp_path / "one.jpg", *pipeline.arguments).code == 0
    assert '"one.jpg"' in cli("tail", "assessments", "--limit", 1, *pipeline.arguments).out
    assert "window.size = 3" in cli("config", "apply", "window.size=3", *pipeline.arguments).out
    assert '"one.jpg"' in cli("replay", *pipeline.arguments).out
    wait_until(lambda: b"one.jpg" in worker.get("/api/events/default/assessments")[1], "the web role to show it")
    assert worker.terminate() == 0
    assert PASSWORD not in worker.log() + repr(pipeline.broker)


@pytest.mark.parametrize("method", ["scram", "certificate"])
def test_other_logins_with_the_secret_in_a_file(secured, pipeline_at, tmp_path, method):
    (secret := tmp_path / "secret").write_text(PASSWORD + "\r\n")
    if method == "scram":
        from kafka.admin import ScramMechanism, UserScramCredentialUpsertion

        with clients.admin(Broker.at(secured.server.url, load_settings())) as admin:
            user = UserScramCredentialUpsertion("bo", ScramMechanism.SCRAM_SHA_512, PASSWORD)
            admin.alter_user_scram_credentials([user])
        settings = ["kafka.sasl_mechanism=SCRAM-SHA-512", "kafka.username=bo", f"kafka.password_file={secret}"]
        pipeline = pipeline_at(secured.sasl, *settings)
    else:
        files = [f"kafka.cert_file={secured.folder}/client.crt", f"kafka.key_file={secured.folder}/client.key"]
        pipeline = pipeline_at(secured.mutual, *files, f"kafka.key_password_file={secret}")
    assert pipeline.start_worker("fuse").wait_ready().terminate() == 0


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [("kafka.password=wrong-horse", "Authentication failed"), ("kafka.ca_file={}/client.crt", "certificate")],
)
def test_a_failed_login_is_explained(cli, secured, pipeline_at, wrong, cause, monkeypatch):
    monkeypatch.setattr(clients, "_CONNECT_TIMEOUT_MS", 2000)
    monkeypatch.setenv("CDNAS_KAFKA__PASSWORD", PASSWORD)
    refused = cli("topics", *pipeline_at(secured.sasl, "kafka.username=ana", wrong.format(secured.folder)).arguments)
    assert refused.code == 1
    assert cause in refused.err
    assert "horse" not in refused.err


def test_a_wrong_password_is_named_when_the_refusal_and_the_hang_up_are_read_together(
    cli, secured, pipeline_at, monkeypatch
):
    read = KafkaSSLTransport._sock_recv
    monkeypatch.setattr(KafkaSSLTransport, "_sock_recv", lambda self: time.sleep(0.1) or read(self))
    monkeypatch.setattr(clients, "_CONNECT_TIMEOUT_MS", 4000)
    refused = cli("topics", *pipeline_at(secured.sasl, "kafka.username=ana", "kafka.password=wrong-horse").arguments)
    assert refused.code == 1
    assert "Authentication failed" in refused.err
    assert "horse" not in refused.err


def test_sigterm_is_clean_while_the_broker_is_down(secured, tmp_path):
    """Last, because it leaves this module's broker down."""
    pipeline = Pipeline(secured.server, tmp_path)
    try:
        running = pipeline.start_worker("fuse", "web").wait_ready()
        secured.server.kill()
        wait_until(lambda: running.get("/readyz")[0] == 503, "the worker to miss Kafka")
        assert running.terminate() == 0
        assert "Traceback" not in running.log().partition("draining")[2]
    finally:
        pipeline.close()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("password = 4815162342", "needs both"),
        ("password = ['4815162342']\npassword_file = 'x'", "not both"),
        ("username = 'a'\npassword_file = 'missing'", "cannot read kafka.password_file"),
        ("ca_file = 'bad.toml'", "kafka.ca_file"),
        ("cert_file = 'bad.toml'\nkey_password = '4815162342'", "kafka.cert_file"),
    ],
)
def test_bad_security_settings_are_named_without_the_secret(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(f"[kafka]\n{text}\n")
    with pytest.raises(SettingsError, match=cause) as error:
        Broker.at("127.0.0.1", load_settings(tmp_path / "bad.toml"))
    assert "4815162342" not in str(error.value)
