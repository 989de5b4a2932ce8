"""The product's version, and which earlier versions compute the same figures."""

from importlib.metadata import version

from packaging.version import InvalidVersion, Version

from schemas.errors import RESTORE, RefusalError
from sql.store.tables import vintages
from sql.store.vintages import Vintage

PRODUCT_VERSION = version("panelalign")
# The last version that changed a figure. A change to any figure raises the product's version, and this with it.
METHOD_SINCE = "0.2.0"


def has_todays_method(vintage: Vintage) -> bool:
    """Whether this installation must reproduce the vintage. What a later version computes is not known here."""
    try:
        written_by = Version(vintage.product_version)
    except InvalidVersion:
        raise RefusalError(
            f"vintage {vintage.vintage} in {vintages.name} has the product_version {vintage.product_version!r}, "
            f"which is no version; {RESTORE}"
        ) from None
    return Version(METHOD_SINCE) <= written_by <= Version(PRODUCT_VERSION)
