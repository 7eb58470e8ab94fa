"""The certificate helpers of `network.tls`, for the commands that check an output."""

from ..network.tls import certificate_problem, tls_context

__all__ = ["certificate_problem", "tls_context"]
