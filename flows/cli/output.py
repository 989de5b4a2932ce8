"""The files that commands write to."""

import glob
from pathlib import Path

from schemas.errors import RefusalError
from schemas.settings import Project
from sql.connection import source_url, sqlite_path, store_url


def check_output(project: Project, path: Path | None, endings: tuple[str, ...] = ()) -> None:
    """Refuse to overwrite the project's own data, or to write one format under another's ending."""
    if path is None:
        return
    source = project.settings.source
    patterns = [
        name.partition("#")[0] for name in (source.frame, source.responses, source.domains, source.benchmarks) if name
    ]
    inputs = [found for pattern in patterns for found in glob.glob(pattern, root_dir=project.folder, recursive=True)]  # noqa: PTH207
    databases = [sqlite_path(url) for url in (source_url(project), store_url(project)) if url]
    if path.resolve() in {(project.folder / own).resolve() for own in (project.path, *inputs, *databases) if own}:
        raise RefusalError(f"{path} holds this project's input or store; name another file")
    if endings and path.suffix.lower() not in ("", *endings):
        raise RefusalError(f"cannot write a {path.suffix} file; end its name in {' or '.join(endings)}")
