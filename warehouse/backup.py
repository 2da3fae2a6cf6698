"""A workspace as one zip file, and back."""

import json
import shutil
import tempfile
import zipfile
import zlib
from importlib.metadata import version
from pathlib import Path, PurePosixPath

from domain import clock
from domain.config import CONFIG_FILE, Workspace
from domain.customers.tariffs import TARIFFS_FILE
from domain.errors import InputError
from warehouse.database import reading

MANIFEST, FORMAT = "flexbid-backup.json", 1
MAX_MEMBERS = 1_000_000


def back_up(workspace: Workspace, target: Path) -> None:
    """Safe while `serve` runs."""
    if target.exists():
        raise InputError(f"{target} exists already. Pick a new name.")
    manifest = {"format": FORMAT, "flexbid": version("flexbid"), "time": clock.now().isoformat()}
    try:
        with tempfile.TemporaryDirectory(prefix=".backup-", dir=target.parent) as scratch:
            copy, draft = Path(scratch, "copy"), Path(scratch, "draft.zip")
            _copy(workspace, copy)
            files = sorted(path for path in copy.rglob("*") if path.is_file())
            with zipfile.ZipFile(
                draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
            ) as archive:
                archive.writestr(MANIFEST, json.dumps(manifest))
                for path in files:
                    archive.write(path, path.relative_to(copy))
            draft.rename(target)
    except OSError as error:
        raise InputError(f"{target}: {error.strerror}.") from None


def restore(source: Path, folder: Path) -> str:
    """Into a folder that is new or empty; whole or not at all. Returns the time of the backup."""
    folder = folder.resolve()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty. Restore into a new folder.")
    try:
        with zipfile.ZipFile(source) as archive:
            folder.parent.mkdir(parents=True, exist_ok=True)
            time = _check(archive, source, shutil.disk_usage(folder.parent).free)
            with tempfile.TemporaryDirectory(prefix=".restore-", dir=folder.parent) as scratch:
                draft = Path(scratch, "workspace")
                archive.extractall(draft, [name for name in archive.namelist() if name != MANIFEST])
                (draft / "out").mkdir(exist_ok=True)
                with reading(Workspace.open(draft).database):
                    pass
                draft.replace(folder)
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
        raise InputError(f"{source}: this is no backup, or it is damaged: {error}.") from None
    except OSError as error:
        raise InputError(f"{error.filename or source}: {error.strerror}.") from None
    return time


def _copy(workspace: Workspace, copy: Path) -> None:
    folder, rules = workspace.folder, workspace.config.market.name
    copy.mkdir()
    shutil.copy(folder / CONFIG_FILE, copy)
    _copy_if_there(folder / TARIFFS_FILE, copy / TARIFFS_FILE, copy.parent)
    if rules.endswith(".toml"):
        if (own := (folder / rules).resolve()).is_relative_to(folder):
            (copy / own.relative_to(folder)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(own, copy / own.relative_to(folder))
        else:
            raise InputError(f"The rules {rules} are outside the workspace. Move them into it.")
    # A reader's lock keeps writers out. Closing any handle on the file ends it, so that comes last.
    with reading(workspace.database):
        for name in ("in", "out", "links", "live/steps", "live/ledgers", "live/sessions"):
            for path in (folder / name).rglob("*"):
                _copy_if_there(path, copy / path.relative_to(folder), copy.parent)
        for path in (workspace.database.with_suffix(".duckdb.wal"), workspace.database):
            _copy_if_there(path, copy / path.name, copy.parent)


def _copy_if_there(path: Path, target: Path, scratch: Path) -> None:
    if path.is_file() and not path.is_symlink() and not path.is_relative_to(scratch.resolve()):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            shutil.copy2(path, target)
        except FileNotFoundError:
            return


def _check(archive: zipfile.ZipFile, source: Path, free_bytes: int) -> str:
    members, names = archive.infolist(), archive.namelist()
    if MANIFEST not in names or archive.getinfo(MANIFEST).file_size > 4096:
        raise InputError(f"{source}: this zip file was not made by `flexbid backup`.")
    manifest = json.loads(archive.read(MANIFEST))
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise InputError(f"{source}: this backup is of a newer release. Upgrade flexbid.")
    if any(
        PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts for name in names
    ):
        raise InputError(f"{source}: it names a file outside the workspace.")
    if len(members) > MAX_MEMBERS or sum(member.file_size for member in members) > free_bytes:
        raise InputError(f"{source}: it unpacks to more than the disk has room for.")
    return str(manifest.get("time"))
