"""What the journal holds: inputs, which happened, and results, which the monitor made of them."""

# ruff: noqa: F403, F405
from .acquired import *
from .events import *
from .facts import *
from .pacing import *
from .results import *
from .times import *

Input = Acquired | Event | ModelProgress | Recalled
Record = Input | Result
