"""`seastar-sdr link-budget`."""

import argparse
import math
from collections.abc import Iterable

from seastar_sdr.cli.arguments import new_parser, number
from seastar_sdr.errors import OptionError

_ELEVATIONS_DEG = (5, 10, 20, 30, 45, 60, 90)
_OUTLOOKS = (
    (11, "clean"),
    (4, "clean after repair"),
    (0, "fair after repair"),
    (-6, "frames, poor picture"),
)
_METOP_DB = 4.3
_WHY_APART = (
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
        help="of the LNA, plus any cable ahead of it (1)",
    )
    return parser


def _appendix_c() -> None:
    from seastar_sdr.tracking.link_budget import ICD_ELEVATION_DEG, ICD_STATIONS_DB_PER_K, Budget

    def row(label: str, values: Iterable[float]) -> None:
        print(f"{label:<38}", *(f"{value:13.1f}" for value in values))

    budgets = [Budget(ICD_ELEVATION_DEG, figure) for figure in ICD_STATIONS_DB_PER_K.values()]
    print(
        f"SeaStar at {ICD_ELEVATION_DEG:g}° and {budgets[0].range_km:.0f} km (ICD Appendix C), in dB\n"
    )
    print(f"{'Station':<38}", *(f"{name:>13}" for name in ICD_STATIONS_DB_PER_K))
    for term in budgets[0].signal_terms_db:
        row(term, (budget.signal_terms_db[term] for budget in budgets))
    row("Signal at the ground (dBm)", (budget.signal_dbm for budget in budgets))
    row("Station G/T (dB/K)", (budget.station_db_per_k for budget in budgets))
    row(
        "Signal that the ICD requires (dBm)",
        (budget.signal_dbm - budget.icd_margin_db for budget in budgets),
    )
    row("ICD margin", (budget.icd_margin_db for budget in budgets))
    row("Expected Eb/N0", (budget.ebn0_db for budget in budgets))
    print(f"\n{_WHY_APART}\nFor your own dish, give --diameter and --noise-figure.")


def _own_dish(diameter_m: float, noise_figure_db: float) -> None:
    from seastar_sdr.tracking.link_budget import Budget, dish_db_per_k, dish_gain_db

    def at(elevation_deg: int) -> Budget:
        return Budget(elevation_deg, dish_db_per_k(diameter_m, noise_figure_db, elevation_deg))

    print(
        f"A {diameter_m:g} m dish ({dish_gain_db(diameter_m):.1f} dBi) "
        f"with a {noise_figure_db:g} dB LNA, and SeaStar's transmitter\n"
    )
    print("Elevation  G/T dB/K  ICD margin dB  Eb/N0 dB  Bit errors  Outlook")
    for budget in map(at, _ELEVATIONS_DEG):
        outlook = next(
            (text for least_db, text in _OUTLOOKS if budget.ebn0_db >= least_db), "no frames"
        )
        error_rate = math.erfc(10 ** (budget.ebn0_db / 20)) / 2
        errors = f"{error_rate:.0e}" if error_rate > 1e-9 else "none"
        print(
            f"{budget.elevation_deg:8.0f}° {budget.station_db_per_k:9.1f} {budget.icd_margin_db:14.1f} "
            f"{budget.ebn0_db:9.1f} {errors:>11}  {outlook}"
        )
    lowest_deg = next(
        (angle for angle in range(5, 91) if at(angle).ebn0_db >= _OUTLOOKS[1][0]), None
    )
    print(
        f"\nIt will do: good pictures from {lowest_deg}° up."
        if lowest_deg
        else "\nIt will not do: use a larger dish or a quieter LNA."
    )
    metop_deg = next(
        (angle for angle in range(5, 91) if at(angle).metop_ebn0_db >= _METOP_DB), None
    )
    reach = f"from {metop_deg}° up" if metop_deg else "at no elevation"
    print(f"MetOp needs {_METOP_DB:g} dB on an RTL-SDR, which the same power would give {reach}.")
    print(
        f"{_WHY_APART}\nOther satellites' power and antenna pattern differ, so take this as a guide for them."
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.diameter is not None:
        _own_dish(
            arguments.diameter, 1.0 if arguments.noise_figure is None else arguments.noise_figure
        )
    elif arguments.noise_figure is not None:
        raise OptionError("--noise-figure goes with --diameter. Give both.")
    else:
        _appendix_c()
    return 0
