"""Seeded sequences of requests, faults and timings, which must all keep the stand's invariant."""
