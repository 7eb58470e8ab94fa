"""Home-made certificates, each with one chosen fault."""

import gc
import ipaddress
import warnings
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

PEM = serialization.Encoding.PEM


@pytest.fixture
def sockets_left_by_paho():
    """paho leaves the socket of a failed handshake to the garbage collector."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "unclosed <ssl.SSLSocket", ResourceWarning)
        yield
        gc.collect()


def write_certificates(folder, fault=None):
    """Writes the authority to ca.pem, and the key and certificate of a server at 127.0.0.1 to server.pem."""
    authority_key = ec.generate_private_key(ec.SECP256R1())
    server_key = ec.generate_private_key(ec.SECP256R1())
    trusted = _authority("plant", authority_key, fault)
    if fault == "unknown authority":
        trusted = _authority("another plant", ec.generate_private_key(ec.SECP256R1()), fault)

    first_day = {"expired": -20, "not yet valid": 5}.get(fault, -1)
    server = _certificate("server", "plant", server_key, first_day)
    address = ipaddress.ip_address("127.0.0.2" if fault == "wrong name" else "127.0.0.1")
    server = server.add_extension(x509.SubjectAlternativeName([x509.IPAddress(address)]), critical=False)
    if fault != "no authority key identifier":
        identifier = x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key())
        server = server.add_extension(identifier, critical=False)
    if fault == "for clients":
        server = server.add_extension(x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.CLIENT_AUTH]), critical=False)

    key = server_key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (folder / "server.pem").write_bytes(key + server.sign(authority_key, hashes.SHA256()).public_bytes(PEM))
    (folder / "ca.pem").write_bytes(trusted.public_bytes(PEM))


def _authority(name, key, fault):
    authority = _certificate(name, name, key, first_day=-1)
    constraints = x509.BasicConstraints(ca=fault != "not an authority", path_length=None)
    authority = authority.add_extension(constraints, critical=fault != "constraints not critical")
    if fault != "no subject key identifier":
        authority = authority.add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    if fault != "no key usage":
        unused = "digital_signature content_commitment key_encipherment data_encipherment key_agreement"
        flags = dict.fromkeys([*unused.split(), "encipher_only", "decipher_only"], False)
        authority = authority.add_extension(x509.KeyUsage(key_cert_sign=True, crl_sign=True, **flags), critical=True)
    return authority.sign(key, hashes.SHA256())


def _certificate(subject, issuer, key, first_day):
    start = datetime.now(UTC) + timedelta(days=first_day)
    return x509.CertificateBuilder(
        issuer_name=x509.Name.from_rfc4514_string(f"CN={issuer}"),
        subject_name=x509.Name.from_rfc4514_string(f"CN={subject}"),
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=start,
        not_valid_after=start + timedelta(days=10),
    )
