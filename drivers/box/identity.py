"""Checking that the box on a port is the one that the config describes."""

from ...core.translation import _, pgettext
from ...protocols.box import messages as box
from ..transport.ports import LinkError
from .settings import BoxSettings

_MODELS = {"api1": 1, "api2": 2}
"""The model number that a box must report, for each name of the driver."""


def describe_box(identity: box.Identity) -> str:
    return f"API-{identity.model} {identity.serial_number}"


def check_identity(identity: box.Identity, settings: BoxSettings, serial_number: str | None) -> None:
    """Raises `LinkError` if the box does not fit the config.

    `serial_number` is that in the config, or else that of the box which was found first, if one has been.
    """
    port = settings.port
    found = describe_box(identity)
    if identity.version != box.VERSION:
        raise LinkError(
            _(
                "port {port} has {found}, which speaks version {version} of the protocol, not {known_version}",
                port=port,
                found=found,
                version=identity.version,
                known_version=box.VERSION,
            )
        )
    if identity.model != _MODELS[settings.driver]:
        raise LinkError(
            _(
                'port {port} has {found}, but the config says driver = "{driver}"',
                port=port,
                found=found,
                driver=settings.driver,
            )
        )
    if serial_number not in (None, identity.serial_number):
        raise _wrong_box(settings, found, serial_number)
    for name, channel in sorted(settings.channels.items(), key=lambda item: item[1].input):
        _check_input(identity, port, name, channel.input, box.Kind(channel.setup().kind))
    if settings.stylus:
        _check_input(identity, port, "the stylus", settings.stylus.input, box.Kind.STYLUS)


def _wrong_box(settings: BoxSettings, found: str, serial_number: str | None) -> LinkError:
    """The error for a box with another serial number. A restart helps only if the config gives no number."""
    if settings.serial_number:
        return LinkError(
            _(
                "port {port} has {found}, not {serial_number}; check which box is plugged in there",
                port=settings.port,
                found=found,
                serial_number=serial_number,
            )
        )
    return LinkError(
        _(
            "port {port} has {found}, not {serial_number}; check which box is plugged in there, "
            "or restart the daemon to accept this one",
            port=settings.port,
            found=found,
            serial_number=serial_number,
        )
    )


def _check_input(identity: box.Identity, port: str, name: str, number: int, kind: box.Kind) -> None:
    """Raises unless the box's input `number` is of the kind that the channel `name` needs."""
    fitting = [each for each, its_kind in enumerate(identity.inputs) if its_kind == kind]
    if number in fitting:
        return
    listed = ", ".join(map(str, fitting)) if fitting else pgettext("inputs of a box", "none")
    raise LinkError(
        _(
            "port {port} has {found}, whose {kind} inputs are {inputs}, but {name} is on input {number}",
            port=port,
            found=describe_box(identity),
            kind=kind.name.lower(),
            inputs=listed,
            name=name,
            number=number,
        )
    )
