"""`seastar-sdr link-budget`."""

import argparse
import math
from collections.abc import Callable, Iterable

from seastar_sdr.cli.arguments import new_parser, number
from seastar_sdr.errors import OptionError

_ELEVATIONS_DEG = (5, 10, 20, 30, 45, 60, 90)
_SEARCHED_ELEVATIONS_DEG = range(5, 91)
_DEFAULT_NOISE_FIGURE_DB = 1.0
# The Eb/N0 that each result needs. docs/measurements.md has the figures behind them.
_GOOD_PICTURE_DB = 4
_OUTLOOKS = (
    (11, "clean"),
    (_GOOD_PICTURE_DB, "clean after repair"),
    (0, "fair after repair"),
    (-6, "frames, poor picture"),
)
_METOP_ON_RTL_SDR_DB = 4.3
# Less than one wrong bit in a whole pass.
_NEGLIGIBLE_ERROR_RATE = 1e-9
_MARGIN_NOTE = (
    "The ICD's margin is for one error in a million bits, and takes the chip rate as its\n"
    "noise bandwidth: 3 dB more cautious than a matched receiver such as this one."
)


def build_parser() -> argparse.ArgumentParser:
    parser = new_parser(
        "link-budget", "Print the ICD's link budget or, with --diameter, see if your dish will do."
    )
    parser.add_argument(
        "--diameter", type=number(0.2, 30), metavar="M", help="of the dish, in metres"
    )
    parser.add_argument(
        "--noise-figure",
        type=number(0, 20),
        metavar="DB",
        help="of the LNA, plus the loss of any cable ahead of it (default: 1)",
    )
    return parser


def _print_icd_budget() -> None:
    from seastar_sdr.tracking.link_budget import (
        ICD_ELEVATION_DEG,
        ICD_STATIONS_DB_PER_K,
        LinkBudget,
    )

    def row(label: str, values: Iterable[float]) -> None:
        print(f"{label:<38}", *(f"{value:13.1f}" for value in values))

    budgets = [
        LinkBudget(ICD_ELEVATION_DEG, g_over_t) for g_over_t in ICD_STATIONS_DB_PER_K.values()
    ]
    range_km = budgets[0].range_km
    print(f"SeaStar at {ICD_ELEVATION_DEG:g}° and {range_km:.0f} km (ICD Appendix C), in dB\n")
    print(f"{'Station':<38}", *(f"{name:>13}" for name in ICD_STATIONS_DB_PER_K))
    for term in budgets[0].signal_terms_db:
        row(term, (budget.signal_terms_db[term] for budget in budgets))
    row("Signal at the ground (dBm)", (budget.signal_dbm for budget in budgets))
    row("Station G/T (dB/K)", (budget.station_db_per_k for budget in budgets))
    required_dbm = [budget.signal_dbm - budget.icd_margin_db for budget in budgets]
    row("Signal that the ICD requires (dBm)", required_dbm)
    row("ICD margin", (budget.icd_margin_db for budget in budgets))
    row("Expected Eb/N0", (budget.ebn0_db for budget in budgets))
    print(f"\n{_MARGIN_NOTE}\nFor your own dish, give --diameter and --noise-figure.")


def _outlook(ebn0_db: float) -> str:
    for least_db, outlook in _OUTLOOKS:
        if ebn0_db >= least_db:
            return outlook
    return "no frames"


def _error_rate_text(ebn0_db: float) -> str:
    """The matched filter's limit, Q(√(2 Eb/N0))."""
    error_rate = math.erfc(10 ** (ebn0_db / 20)) / 2
    return f"{error_rate:.0e}" if error_rate > _NEGLIGIBLE_ERROR_RATE else "none"


def _lowest_elevation_deg(is_enough: Callable[[int], bool]) -> int | None:
    return next(filter(is_enough, _SEARCHED_ELEVATIONS_DEG), None)


def _print_dish_budget(diameter_m: float, noise_figure_db: float) -> None:
    from seastar_sdr.tracking.link_budget import LinkBudget, dish_db_per_k, dish_gain_db

    def budget_at(elevation_deg: int) -> LinkBudget:
        return LinkBudget(elevation_deg, dish_db_per_k(diameter_m, noise_figure_db, elevation_deg))

    print(
        f"A {diameter_m:g} m dish ({dish_gain_db(diameter_m):.1f} dBi) "
        f"with a {noise_figure_db:g} dB LNA, and SeaStar's transmitter\n"
    )
    print("Elevation  G/T dB/K  ICD margin dB  Eb/N0 dB  Bit errors  Outlook")
    for budget in map(budget_at, _ELEVATIONS_DEG):
        print(
            f"{budget.elevation_deg:8.0f}° {budget.station_db_per_k:9.1f} {budget.icd_margin_db:14.1f} "
            f"{budget.ebn0_db:9.1f} {_error_rate_text(budget.ebn0_db):>11}  {_outlook(budget.ebn0_db)}"
        )
    good_deg = _lowest_elevation_deg(lambda deg: budget_at(deg).ebn0_db >= _GOOD_PICTURE_DB)
    if good_deg is None:
        print("\nIt will not do: use a larger dish or a quieter LNA.")
    else:
        print(f"\nIt will do: good pictures from {good_deg}° up.")
    metop_deg = _lowest_elevation_deg(
        lambda deg: budget_at(deg).metop_ebn0_db >= _METOP_ON_RTL_SDR_DB
    )
    reach = "at no elevation" if metop_deg is None else f"from {metop_deg}° up"
    print(
        f"MetOp needs {_METOP_ON_RTL_SDR_DB:g} dB on an RTL-SDR, which the same power would give {reach}."
    )
    print(_MARGIN_NOTE)
    print("Other satellites' power and antenna pattern differ, so take this as a guide for them.")


def run(arguments: argparse.Namespace) -> int:
    if arguments.diameter is None:
        if arguments.noise_figure is not None:
            raise OptionError("--noise-figure goes with --diameter. Give both.")
        _print_icd_budget()
    elif arguments.noise_figure is None:
        _print_dish_budget(arguments.diameter, _DEFAULT_NOISE_FIGURE_DB)
    else:
        _print_dish_budget(arguments.diameter, arguments.noise_figure)
    return 0
