"""What is said of a refused certificate, after real handshakes through both client libraries."""

import asyncio
import contextlib
import ssl
import sys

import aiohttp
import aiomqtt
import pytest

from dopusk.daemon.network.tls import certificate_problem, tls_context
from tests.support.certificates import sockets_left_by_paho, write_certificates
from tests.support.servers import free_port

pytestmark = pytest.mark.usefixtures(sockets_left_by_paho.__name__)

REFUSED_ONLY_IF_STRICT = {
    "no key usage": "keyUsage = critical, keyCertSign",
    "constraints not critical": "not marked critical, which Python 3.13",
    "no authority key identifier": "authorityKeyIdentifier = keyid",
    "no subject key identifier": "subjectKeyIdentifier = hash",
}
ALWAYS_REFUSED = {
    "not an authority": "is not marked as an authority",
    "wrong name": "is for another name",
    "expired": "has expired; renew it",
    "not yet valid": "is not valid yet",
    "unknown authority": "put that authority's certificate in ca_file",
    "for clients": "extendedKeyUsage = serverAuth",
}


@contextlib.asynccontextmanager
async def tls_server(folder):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(folder / "server.pem")
    async with await asyncio.start_server(lambda _, writer: writer.close(), "127.0.0.1", 0, ssl=context) as server:
        yield server.sockets[0].getsockname()[1]


async def shake_hands(port, context):
    _, writer = await asyncio.open_connection("127.0.0.1", port, ssl=context)
    subject = writer.get_extra_info("peercert")["subject"]
    writer.transport.abort()
    return subject


@pytest.mark.parametrize(("fault", "advice"), (REFUSED_ONLY_IF_STRICT | ALWAYS_REFUSED).items())
async def test_the_fault_is_named_through_either_library_and_from_its_text_alone(tmp_path, fault, advice):
    write_certificates(tmp_path, fault)
    context = tls_context(tmp_path / "ca.pem")
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    async with tls_server(tmp_path) as port, aiohttp.ClientSession() as session:
        with pytest.raises(aiohttp.ClientError) as by_http:
            await session.get(f"https://127.0.0.1:{port}", ssl=context)
        with pytest.raises(aiomqtt.MqttError) as by_mqtt:
            await aiomqtt.Client("127.0.0.1", port, tls_context=context).__aenter__()
    for error in by_http.value, by_mqtt.value:
        for form in error, OSError(str(error)), ExceptionGroup("tasks", [KeyError(), error]):
            assert advice in certificate_problem(form)
            assert "_ssl.c" not in certificate_problem(form)


@pytest.mark.parametrize("fault", [None, *REFUSED_ONLY_IF_STRICT])
async def test_dopusk_is_no_stricter_than_its_python(tmp_path, fault):
    write_certificates(tmp_path, fault)
    is_refused = fault and sys.version_info >= (3, 13)
    async with tls_server(tmp_path) as port:
        with pytest.raises(ssl.SSLCertVerificationError) if is_refused else contextlib.nullcontext():
            assert await shake_hands(port, tls_context(tmp_path / "ca.pem")) == ((("commonName", "server"),),)


async def test_a_server_that_is_away_has_no_certificate_problem():
    with pytest.raises(aiomqtt.MqttError) as refusal:
        await aiomqtt.Client("127.0.0.1", free_port(), tls_context=tls_context(None)).__aenter__()
    assert certificate_problem(refusal.value) is None
