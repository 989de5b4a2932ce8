"""Throwaway database servers from the system's packages. Each listens only on a socket in its own folder."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

START_SECONDS = 120


class NotInstalledError(Exception):
    pass


def postgresql_program(name):
    """Debian keeps them off PATH, in a folder for each version."""
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3]))
    return _program(name, "postgresql", *(path.parent for path in reversed(installed)))


def _program(name, package, *folders):
    found = shutil.which(name, path=os.pathsep.join([*map(str, folders), os.environ["PATH"]]))
    if found is None:
        raise NotInstalledError(f"this needs {name}, from Debian's package {package}")
    return found


@contextmanager
def postgresql_server(*options):
    """Gives the engine of its administrator."""
    initdb, postgres = map(postgresql_program, ("initdb", "postgres"))
    with _server_folder() as (folder, as_owner):
        data = ["-D", folder / "data"]
        choices = ["--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync"]
        subprocess.run([initdb, *data, *choices], check=True, stdout=subprocess.DEVNULL, **as_owner)
        command = [postgres, *data, "-k", folder, "-c", "listen_addresses=", *options]
        url = sa.URL.create("postgresql+psycopg", "postgres", database="postgres", query={"host": str(folder)})
        with _running(command, url, signal.SIGQUIT, folder, as_owner) as engine:
            yield engine


@contextmanager
def mariadb_server():
    """Gives the engine of its administrator. Its default character set is latin1, as on many an older server."""
    install, mariadbd = (_program(name, "mariadb-server", "/usr/sbin") for name in ("mariadb-install-db", "mariadbd"))
    with _server_folder() as (folder, as_owner):
        data = ["--no-defaults", f"--datadir={folder / 'data'}", "--innodb-log-file-size=8M"]
        data += ["--debug-no-sync", "--innodb-flush-method=nosync", "--innodb-flush-log-at-trx-commit=0"]
        choices = ["--auth-root-authentication-method=normal", "--skip-test-db", "--skip-name-resolve"]
        subprocess.run([install, *data, *choices], check=True, stdout=subprocess.DEVNULL, **as_owner)
        socket = folder / "socket"
        command = [mariadbd, *data, f"--socket={socket}", "--skip-networking", "--character-set-server=latin1"]
        url = sa.URL.create("mariadb+pymysql", "root", query={"unix_socket": str(socket)})
        with _running(command, url, signal.SIGKILL, folder, as_owner) as engine:
            yield engine


@contextmanager
def _server_folder():
    """With the options that start a process as the folder's owner. A server refuses to run as root."""
    with tempfile.TemporaryDirectory(prefix="panelalign-") as name:
        as_owner = {"cwd": name}
        if os.geteuid() == 0:
            shutil.chown(name, "nobody")
            as_owner |= {"user": "nobody", "group": 65534, "extra_groups": []}
        yield Path(name), as_owner


@contextmanager
def _running(command, url, stop_signal, folder, as_owner):
    engine, log = sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool), folder / "log"
    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output, **as_owner) as server:
        try:
            deadline = time.monotonic() + START_SECONDS
            while not _answers(engine):
                assert server.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.05)
            yield engine
        finally:
            server.send_signal(stop_signal)


def _answers(engine):
    try:
        engine.connect().close()
    except sa.exc.OperationalError:
        return False
    return True
