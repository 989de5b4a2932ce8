"""The files that commands write to."""

from pathlib import Path

from schemas.config.settings import Project
from schemas.config.source import matching_files
from schemas.errors import RefusalError
from sql.connection import source_url, sqlite_path, store_url

FIGURE_ENDINGS = (".csv", ".txt", ".parquet", ".xlsx")


def check_output(project: Project, path: Path | None, endings: tuple[str, ...] = ()) -> None:
    """Refuse to overwrite the project's own data, or to write one format under another's ending."""
    if path is None:
        return
    source = project.settings.source
    patterns = filter(None, (source.frame, source.responses, source.domains, source.benchmarks))
    inputs = [name for pattern in patterns for name in matching_files(project.folder, pattern)]
    databases = [sqlite_path(url) for url in (source_url(project), store_url(project)) if url]
    if path.resolve() in {(project.folder / own).resolve() for own in (project.path, *inputs, *databases) if own}:
        raise RefusalError(f"{path} holds this project's input or store; name another file")
    if endings and path.suffix.lower() not in ("", *endings):
        raise RefusalError(f"cannot write a {path.suffix} file; end its name in {' or '.join(endings)}")
