"""Works out what another user may do with a file, as the kernel would, so that it takes no right to become them."""

import contextlib
import grp
import os
import pwd
import stat
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

READ = os.R_OK
WRITE = os.W_OK
ENTER = os.X_OK
"""For a folder, the right to pass through it. For a file, the right to run it."""

_ALL_RIGHTS = READ | WRITE | ENTER
_ROOT_UID = 0

# A mode holds three bits of rights for the owner, three for the group, and the lowest three for everyone else.
_OWNER_SHIFT = 6
_GROUP_SHIFT = 3

_MAX_LINKS = 40
"""As many symbolic links as the kernel follows in one path."""

# The layout of a POSIX access control list, from the kernel's posix_acl_xattr.h.
_ACL_ATTRIBUTE = "system.posix_acl_access"
_ACL_HEADER_BYTES = 4
_ACL_ENTRY = struct.Struct("<HHI")
_ACL_NAMED_USER = 0x02
_ACL_OWNING_GROUP = 0x04
_ACL_NAMED_GROUP = 0x08


class _AclEntry(NamedTuple):
    """One entry of an access control list."""

    tag: int
    """Whom it is about: a named user, the owning group or a named group, among others."""

    rights: int
    id: int
    """The uid or gid, if the tag is that of a named user or group."""


@dataclass(frozen=True)
class Account:
    """A user with their groups."""

    name: str
    uid: int | None
    """It is None for a user that has not been created yet, and so owns nothing."""

    gids: frozenset[int]

    @classmethod
    def named(cls, name: str, more_groups: Iterable[str] = ()) -> Self:
        """Looks up a user by name or number, and adds those of the further groups that exist."""
        uid = None
        gids = set()
        with contextlib.suppress(KeyError):
            user = pwd.getpwuid(int(name)) if name.isdecimal() else pwd.getpwnam(name)
            uid = user.pw_uid
            gids.update(os.getgrouplist(user.pw_name, user.pw_gid))
        for group in more_groups:
            with contextlib.suppress(KeyError):
                gids.add(int(group) if group.isdecimal() else grp.getgrnam(group).gr_gid)
        return cls(name, uid, frozenset(gids))

    def obstacle(self, path: Path, rights: int) -> Path | None:
        """The folder on the way, or else the path itself, that keeps the user out. Raises OSError if it cannot tell."""
        for folder in _way_to(path):
            if not self.may(folder, ENTER):
                return folder
        return None if self.may(path, rights) else path

    def may(self, path: Path, rights: int) -> bool:
        """Whether the file's own mode and access control list give these rights."""
        status = path.stat()
        if self.uid == _ROOT_UID:
            return True
        if status.st_uid == self.uid:
            grants = [status.st_mode >> _OWNER_SHIFT]
        else:
            granted_to_all = status.st_mode & _ALL_RIGHTS
            grants = self._grants_by_name_or_group(path, status) or [granted_to_all]
        return any(granted & rights == rights for granted in grants)

    def _grants_by_name_or_group(self, path: Path, status: os.stat_result) -> list[int]:
        """The rights of the entries that name this user, or else of those that name one of their groups.

        In a file with an access control list, the mode's group bits are a mask over all such entries.
        """
        mask = group_rights(status.st_mode)
        entries = _access_list(path) if mask else []
        if not entries:
            entries = [_AclEntry(_ACL_OWNING_GROUP, mask, status.st_gid)]
        by_name = [entry for entry in entries if entry.tag == _ACL_NAMED_USER and entry.id == self.uid]
        by_group = [entry for entry in entries if self._is_in_group_of(entry, status.st_gid)]
        return [entry.rights & mask for entry in by_name or by_group]

    def _is_in_group_of(self, entry: _AclEntry, owning_gid: int) -> bool:
        if entry.tag == _ACL_OWNING_GROUP:
            return owning_gid in self.gids
        return entry.tag == _ACL_NAMED_GROUP and entry.id in self.gids


def group_rights(mode: int) -> int:
    """The rights that a file's mode gives to its group."""
    return mode >> _GROUP_SHIFT & _ALL_RIGHTS


def ownership(path: Path) -> str:
    """A file's mode and owners, as `ls -l` shows them."""
    status = path.stat()
    try:
        owner = path.owner()
    except KeyError:
        owner = status.st_uid
    try:
        group = path.group()
    except KeyError:
        group = status.st_gid
    return f"{stat.filemode(status.st_mode)} {owner}:{group}"


def _access_list(path: Path) -> list[_AclEntry]:
    """A file's access control list, which is empty if it has none."""
    try:
        attribute = os.getxattr(path, _ACL_ATTRIBUTE)
    except OSError:
        return []
    return [_AclEntry(*fields) for fields in _ACL_ENTRY.iter_unpack(attribute[_ACL_HEADER_BYTES:])]


def _way_to(path: Path) -> Iterator[Path]:
    """Each folder that is passed through on the way to the path, following links."""
    folder = Path("/")
    names_ahead = list(path.absolute().parts[1:])
    links_followed = 0
    while names_ahead and links_followed < _MAX_LINKS:
        yield folder
        step = folder / names_ahead.pop(0)
        if step.is_symlink():
            links_followed += 1
            target = folder / step.readlink()
            names_ahead = [*target.parts[1:], *names_ahead]
            folder = Path("/")
        else:
            folder = step.resolve()
