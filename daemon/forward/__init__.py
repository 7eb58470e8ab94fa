"""The outputs. Each has a forwarder: a cursor on the journal that moves only when its server has accepted.

A new output is a subclass of `SimpleForwarder` (simple.py) in a file here, and a line in `OUTPUTS` (config/outputs.py).
"""
