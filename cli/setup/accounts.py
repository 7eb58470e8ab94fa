"""What another user may do with a file, worked out as the kernel would, so that it takes no right to become them."""

import contextlib
import grp
import os
import pwd
import stat
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

READ = os.R_OK
WRITE = os.W_OK
ENTER = os.X_OK
"""For a folder, the right to pass through it. For a file, the right to run it."""

_ALL_RIGHTS = READ | WRITE | ENTER
_OWNER_SHIFT = 6
_GROUP_SHIFT = 3
_MOST_LINKS = 40
"""As many as the kernel follows."""

# The layout of a POSIX access control list, from the kernel's posix_acl_xattr.h.
_ACL_ATTRIBUTE = "system.posix_acl_access"
_ACL_HEADER_BYTES = 4
_ACL_ENTRY = struct.Struct("<HHI")
_ACL_NAMED_USER = 0x02
_ACL_OWNING_GROUP = 0x04
_ACL_NAMED_GROUP = 0x08


@dataclass(frozen=True)
class Account:
    """A user with their groups. `uid` is None for one that has not been created yet, and so owns nothing."""

    name: str
    uid: int | None
    gids: frozenset[int]

    @classmethod
    def named(cls, name: str, more_groups: Iterable[str] = ()) -> Self:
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
        found = path.stat()
        if self.uid == 0:
            return True
        if found.st_uid == self.uid:
            granted = [found.st_mode >> _OWNER_SHIFT]
        else:
            granted = self._granted_by_name_or_group(path, found) or [found.st_mode]
        return any(each & rights == rights for each in granted)

    def _granted_by_name_or_group(self, path: Path, found: os.stat_result) -> list[int]:
        """The rights of each entry that is about this user. With a list, the mode's group bits are its mask."""
        mask = found.st_mode >> _GROUP_SHIFT & _ALL_RIGHTS
        entries = (_access_list(path) if mask else []) or [(_ACL_OWNING_GROUP, mask, 0)]
        by_name = [rights for tag, rights, number in entries if tag == _ACL_NAMED_USER and number == self.uid]
        by_group = [
            rights
            for tag, rights, number in entries
            if (tag == _ACL_OWNING_GROUP and found.st_gid in self.gids)
            or (tag == _ACL_NAMED_GROUP and number in self.gids)
        ]
        return [rights & mask for rights in by_name or by_group]


def ownership(path: Path) -> str:
    """A file's mode and owners, as `ls -l` shows them."""
    found = path.stat()
    owner, group = str(found.st_uid), str(found.st_gid)
    with contextlib.suppress(KeyError):
        owner = path.owner()
    with contextlib.suppress(KeyError):
        group = path.group()
    return f"{stat.filemode(found.st_mode)} {owner}:{group}"


def _access_list(path: Path) -> list[tuple[int, int, int]]:
    """Each entry is a tag, rights, and the number of a user or group."""
    try:
        return list(_ACL_ENTRY.iter_unpack(os.getxattr(path, _ACL_ATTRIBUTE)[_ACL_HEADER_BYTES:]))
    except OSError:
        return []


def _way_to(path: Path) -> Iterator[Path]:
    """Each folder that is passed through on the way to the path, following links."""
    here = Path("/")
    ahead = list(path.absolute().parts[1:])
    links = 0
    while ahead and links < _MOST_LINKS:
        yield here
        step = here / ahead.pop(0)
        if step.is_symlink():
            links += 1
            here, ahead = Path("/"), [*(here / step.readlink()).parts[1:], *ahead]
        else:
            here = step.resolve()
