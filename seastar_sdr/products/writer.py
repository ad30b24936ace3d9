"""Write the products, so that one that fails does not cost the others."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from pkgutil import resolve_name

from seastar_sdr.products.catalogue import PRODUCTS
from seastar_sdr.products.workbench import Workbench


def describe(error: Exception) -> str:
    return getattr(error, "strerror", None) or f"{type(error).__name__}: {error}".partition("\n")[0]


def write_products(
    bench: Workbench, names: Iterable[str], on_start: Callable[[str], None]
) -> list[str]:
    """Adds files and warnings to the report, and returns the products that failed."""
    failed = []
    for name in names:
        on_start(name)
        bench.begun.clear()
        try:
            resolve_name(f"seastar_sdr.products.{PRODUCTS[name]}")(bench)
        except Exception as error:
            failed.append(name)
            bench.report["warnings"].append(f"The product {name!r} failed ({describe(error)}).")
            for path in bench.begun:
                with suppress(OSError):
                    path.unlink()
        else:
            bench.report["files"] += [path.name for path in bench.begun]
    return failed
