"""The tables that an explanation is made of."""

import numpy as np
import pandas as pd

from estimation.core.arrays import Floats, divide
from estimation.core.restriction import chi_square_tail
from tasks.outputs.rendering import number


def section(title: str, rows: pd.DataFrame) -> str:
    return f"{title}\n{rows.to_string(index=False, float_format=number, na_rep='–') if len(rows) else '(none)'}"


def chi_square_test(chi_square: float, freedom: int) -> str:
    return (
        f"chi-square {chi_square:.2f} on {freedom} degrees of freedom, p = {chi_square_tail(chi_square, freedom):.3g}"
    )


def movement(labels: list[str], initial: Floats, std_errors: Floats, aligned: Floats) -> pd.DataFrame:
    moved = divide(aligned - initial, std_errors)
    columns = {
        "element": labels,
        "θ₀": initial,
        "std_error": std_errors,
        "aligned": aligned,
        "moved": aligned - initial,
    }
    return pd.DataFrame(columns | {"in_std_errors": [f"{value:+.2f}" for value in moved]})


def restriction_errors(labels: list[str], errors: Floats) -> pd.DataFrame:
    after = np.where(np.abs(errors[1]) > 1e-9 * np.abs(errors[0]).max(initial=0), errors[1], 0)
    return pd.DataFrame({"restriction": labels, "error_before": errors[0], "error_after": after})
