"""Requests to a running daemon: what they may say, their handlers, the socket and its client."""
