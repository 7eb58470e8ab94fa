"""Distributions of times to failure, repair and service, and fitting them."""
