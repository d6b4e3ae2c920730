import os
import stat
import struct
import sys
import tempfile
from contextlib import contextmanager

import pytest

from mabwiser_bart.files.replacing import replacing

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="owners, modes and pipes as Linux has them")
as_root = pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="acts as several users")
ACL = "system.posix_acl_access"


@pytest.fixture
def old(tmp_path):
    (tmp_path / "list").write_bytes(b"old")
    return tmp_path / "list"


def replace(path):
    with replacing(path) as file:
        file.write(b"new")


def permissions(path):
    found = os.stat(path)
    return found.st_uid, found.st_gid, stat.S_IMODE(found.st_mode)


@contextmanager
def acting_as(user, groups):
    own_group, own_groups = os.getegid(), os.getgroups()
    os.setgroups(groups), os.setegid(user), os.seteuid(user)
    try:
        yield
    finally:
        os.seteuid(0), os.setegid(own_group), os.setgroups(own_groups)


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o400])
def test_the_mode_stays_and_is_never_wider(old, mode, monkeypatch):
    old.chmod(mode)
    first_modes, fchown = [], os.fchown
    monkeypatch.setattr(
        os, "fchown", lambda *args: (first_modes.append(permissions(args[0])[2]), fchown(*args))
    )
    replace(old)
    assert (old.read_bytes(), permissions(old)[2]) == (b"new", mode)
    assert first_modes[0] == mode & 0o600


@pytest.mark.parametrize("name", ["new", "名" * 80 + ".csv", "a" * 255])
def test_a_new_file_of_any_name_has_the_usual_mode(old, name):
    replace(old.with_name(name))
    assert permissions(old.with_name(name)) == permissions(old)
    assert set(os.listdir(old.parent)) == {old.name, name}


@as_root
def test_the_owner_and_the_group_stay(old):
    os.chown(old, 4001, 4002), old.chmod(0o640)
    replace(old)
    assert permissions(old) == (4001, 4002, 0o640)


@as_root
@pytest.mark.parametrize(
    ("groups", "mode", "expected"),
    [([4002], 0o660, (4002, 0o660)), ([], 0o660, (4003, 0o600)), ([], 0o664, (4003, 0o644))],
)
def test_another_user_keeps_the_group_or_withholds_its_rights(groups, mode, expected):
    with tempfile.TemporaryDirectory() as folder:  # pytest's own folders are closed to other users
        os.chmod(folder, 0o777)
        replace(path := os.path.join(folder, "list"))
        os.chown(path, 4001, 4002), os.chmod(path, mode)
        with acting_as(4003, groups):
            replace(path)
        assert permissions(path) == (4003, *expected)


def test_an_access_list_stays_and_none_is_inherited(old):
    entries = [(1, 6, -1), (2, 4, 4001), (4, 0, -1), (16, 4, -1), (32, 0, -1)]  # user 4001 may read
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(old.parent, "system.posix_acl_default", acl)
    except OSError:
        pytest.skip("the file system has no access lists")
    replace(old)
    assert ACL not in os.listxattr(old)
    os.removexattr(old.parent, "system.posix_acl_default"), os.setxattr(old, ACL, acl)
    replace(old)
    assert os.getxattr(old, ACL) == acl


def test_an_interruption_leaves_the_old_file_and_no_other(old):
    with pytest.raises(KeyboardInterrupt), replacing(old) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert old.read_bytes() == b"old" and os.listdir(old.parent) == [old.name]


def test_the_content_is_synced_before_it_has_the_name_and_the_folder_after(old, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file), old.read_bytes())))
    replace(old)
    (content, before), (folder, after) = synced
    assert (content.st_ino, content.st_size, before) == (old.stat().st_ino, 3, b"old")
    assert (folder.st_ino, after) == (old.parent.stat().st_ino, b"new")


@pytest.mark.parametrize("target", ["list", "absent"])
def test_a_link_stays_a_link(old, target):
    (link := old.with_name("link")).symlink_to(target)
    replace(link)
    assert link.is_symlink() and old.with_name(target).read_bytes() == b"new"


def test_a_pipe_is_written_directly(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        replace(pipe)
        assert reader.read() == b"new" and pipe.is_fifo()
