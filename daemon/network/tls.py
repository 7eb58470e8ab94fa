"""Certificates for talking to a server, and what to tell the user when one is refused."""

import re
import ssl
from collections.abc import Iterator
from pathlib import Path

from ...core.errors import InputError

_STRICT = "which Python 3.13 and later require"

_VERIFY_FAILED = re.compile(r"certificate verify failed: (.+?)(?= \(_ssl\.c:\d+\)|$)", re.MULTILINE)
"""OpenSSL's reason is matched as text, because aiomqtt keeps only the text of the error that it wraps."""

_SERVER_CERTIFICATE_FAULTS = {
    r"CA cert does not include key usage extension": (
        f"the authority's certificate has no key usage, {_STRICT}; "
        'issue it again with "keyUsage = critical, keyCertSign, cRLSign" and put it in ca_file'
    ),
    r"Basic Constraints of CA cert not marked critical": (
        f"the authority's basic constraints are not marked critical, {_STRICT}; "
        'issue its certificate again with "basicConstraints = critical, CA:TRUE" and put it in ca_file'
    ),
    r"Missing Authority Key Identifier": (
        f"the server's certificate, or one between it and the authority, has no authority key identifier, {_STRICT}; "
        'issue it again with "authorityKeyIdentifier = keyid"'
    ),
    r"Missing Subject Key Identifier": (
        f"the authority's certificate has no subject key identifier, {_STRICT}; "
        'issue it again with "subjectKeyIdentifier = hash" and put it in ca_file'
    ),
    r"invalid CA certificate|key usage does not include certificate signing": (
        "the certificate that signed the server's is not marked as an authority; issue it again with "
        '"basicConstraints = critical, CA:TRUE" and "keyUsage = critical, keyCertSign, cRLSign"'
    ),
    r"(Hostname|IP address) mismatch": (
        "the server's certificate is for another name; "
        "put a name that it has in url, or issue it again with this one in subjectAltName"
    ),
    r"certificate has expired": (
        "the server's certificate or its authority's has expired; renew it, or correct this computer's clock"
    ),
    r"certificate is not yet valid": (
        "the server's certificate or its authority's is not valid yet; "
        "correct the clock of this computer, or of the one that issued it"
    ),
    r"self.signed certificate$": "the server's certificate is signed by itself; to trust it, put it in ca_file",
    r"unable to get (local )?issuer|unable to verify the first|self.signed certificate in|signature failure": (
        "the server's certificate is from an unknown authority; "
        "put that authority's certificate in ca_file, with any intermediate ones that the server does not send"
    ),
    r"too weak": (
        "the server's certificate or its authority's has too weak a key or signature; "
        "issue it again with SHA-256 and an RSA key of at least 2048 bits"
    ),
    r"certificate purpose": (
        'the server\'s certificate is not meant for a server; issue it again with "extendedKeyUsage = serverAuth"'
    ),
}
"""For each pattern of OpenSSL's reasons, what is wrong and what to do. The first that matches is used."""

_OTHER_FAULT = "the server's certificate is refused; have it issued again, or correct ca_file"

_CLIENT_REFUSED = re.compile(r"alert (certificate (required|expired|revoked|unknown)|unknown ca|bad certificate)")
"""These TLS alerts come from a server that does not accept the certificate of its client."""

_CLIENT_FAULT = "the server wants a valid certificate from this computer; check cert_file and key_file"


def tls_context(ca_file: Path | None, cert_file: Path | None = None, key_file: Path | None = None) -> ssl.SSLContext:
    """Makes a client's TLS context.

    The server's certificate and name are always verified: against `ca_file`, or else the system's authorities.
    """
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if cert_file:
            context.load_cert_chain(cert_file, key_file, password="")
    except OSError as error:
        files = ", ".join(str(file) for file in (ca_file, cert_file, key_file) if file)
        raise InputError(f"{files}: cannot be loaded as PEM certificates: {error.strerror}") from None
    return context


def certificate_problem(error: BaseException) -> str | None:
    """Says what is wrong with a certificate and what to do. It gives None for an error that is not about one.

    OpenSSL's own words follow in brackets, since they are what a search or an administrator will know.
    """
    for cause in _causes(error, set()):
        text = str(cause)
        if failure := _VERIFY_FAILED.search(text):
            reason = failure[1].rstrip(".")
            return f"{_explain(reason)} (certificate verify failed: {reason})"
        if alert := _CLIENT_REFUSED.search(text):
            return f"{_CLIENT_FAULT} ({alert[0]})"
    return None


def _explain(reason: str) -> str:
    for pattern, fault in _SERVER_CERTIFICATE_FAULTS.items():
        if re.search(pattern, reason):
            return fault
    return _OTHER_FAULT


def _causes(error: BaseException | None, seen: set[int]) -> Iterator[BaseException]:
    """Yields the error and all that led to it, deepest first, since each wrapper escapes the text once more."""
    if error is None or id(error) in seen:
        return
    seen.add(id(error))
    members = error.exceptions if isinstance(error, BaseExceptionGroup) else ()
    for inner in (*members, error.__cause__, error.__context__):
        yield from _causes(inner, seen)
    yield error
