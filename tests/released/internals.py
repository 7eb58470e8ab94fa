"""The few private names that these tests need. They are all imported here, so that a move changes one file."""

from dopusk.core.records import Samples, Timebase
from dopusk.daemon.config.model import load_config
from dopusk.daemon.store.recorder import Recorder
from dopusk.drivers.registry import DRIVERS
from dopusk.protocols.record_codec import decode

__all__ = ["DRIVERS", "Recorder", "Samples", "Timebase", "decode", "load_config"]
