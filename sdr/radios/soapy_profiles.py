"""What is known of each radio that SoapySDR drives."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Profile:
    """Starting points for a radio behind an LNA. None has been tried on the real thing."""

    rates_hz: tuple[float, ...] = ()
    """The default sample rates, the best first."""
    gains_db: dict[str, float] = field(default_factory=dict)
    """The default setting of each gain stage."""
    antenna: str | None = None
    native_format: str = "CS16"
    """The Python bindings cannot call getNativeStreamFormat, so it has to be known."""
    full_scale: float = 1.0
    """Where the ADC clips, as a fraction of that format's range."""
    takes_unlisted_rates: bool = False
    """Whether it works at rates that its module does not list."""
    least_hrpt_rate_hz: float = 0.0
    """Below this, its filter is too narrow for HRPT."""


PROFILES = {
    "rtlsdr": Profile(gains_db={"TUNER": 40}, native_format="CS8", takes_unlisted_rates=True),
    "airspy": Profile(rates_hz=(3e6, 2.5e6), gains_db={"LNA": 12, "MIX": 10, "VGA": 10}),
    # Its maker advises against less than 8 MS/s.
    "hackrf": Profile(
        rates_hz=(8e6,),
        gains_db={"AMP": 0, "LNA": 32, "VGA": 30},
        native_format="CS8",
        takes_unlisted_rates=True,
    ),
    # Below 5 MS/s its filter is 1.536 MHz wide, which cuts the signal.
    "sdrplay": Profile(rates_hz=(6e6,), gains_db={"RFGR": 1, "IFGR": 40}, least_hrpt_rate_hz=5e6),
    # Its twelve bits lie at the low end of each 16-bit word.
    "plutosdr": Profile(rates_hz=(3e6,), gains_db={"PGA": 55}, full_scale=2**11 / 2**15),
    "lime": Profile(rates_hz=(4e6,), antenna="LNAW"),
}
GENERIC_PROFILE = Profile(native_format="CF32")

# What may follow --device, and the driver that it means. A plain "rtlsdr" means our own driver.
SHORT_NAMES = {name: name for name in PROFILES if name != "rtlsdr"} | {"pluto": "plutosdr"}
