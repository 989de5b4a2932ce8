"""The list that ends every run: what needs attention, worst first. It names no unit."""

from sql.store.vintages import Vintage

HEADING = "Needs attention, worst first"
ALL_CLEAR = "Nothing needs attention."


def attention_of(vintage: Vintage) -> list[str]:
    """As the vintage stands today. The gates of one that was approved are settled."""
    gates = [] if vintage.released_at else gate_items(vintage)
    return [*filter(None, [standing_of(vintage)]), *gates, *vintage.summary.notices]


def standing_of(vintage: Vintage) -> str:
    """Empty for a vintage that is released."""
    number = vintage.vintage
    return {
        "held": f"Vintage {number} is held: its figures are not published until `panelalign release {number}`",
        "superseded": f"Vintage {number} was held and then superseded: its figures were never published",
        "retracted": f"Vintage {number} was retracted: its figures no longer stand; `panelalign vintages` says why",
        "released": "",
    }[vintage.state]


def gate_items(vintage: Vintage) -> list[str]:
    return [f"Release gate: {gate}" for gate in vintage.gates]


def as_lines(items: list[str]) -> list[str]:
    numbered = [f"{number}. {item}" for number, item in enumerate(items, 1)]
    return [f"{HEADING}:", *numbered] if items else [ALL_CLEAR]
