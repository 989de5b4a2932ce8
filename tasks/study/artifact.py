"""What a study shows in the Prefect UI."""

import pandas as pd
from prefect.artifacts import create_markdown_artifact

from tasks.outputs.rendering import escape, markdown_image, markdown_table


def show_study(title: str, notes: list[str], table: pd.DataFrame, chart: str) -> None:
    parts = [
        f"## {escape(title)}",
        *map(escape, notes),
        markdown_image(chart),
        markdown_table(list(table.columns), table.to_numpy().tolist()),
    ]
    create_markdown_artifact("\n\n".join(parts), key="study")
