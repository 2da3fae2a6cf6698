"""A workspace and the settings in its flexbid.toml."""

import re
from dataclasses import dataclass
from datetime import date
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from domain.customers.banking import compact, iban_fault
from domain.customers.statement import Language
from domain.customers.tariffs import TARIFFS_FILE, Tariffs, starting_tariffs
from domain.devices.simulation import SimulationSettings
from domain.errors import InputError
from domain.live_settings import ExchangeSettings, MqttSettings, OcppSettings, ServeSettings
from domain.markets.bid_limits import LimitSettings
from domain.markets.control_areas import area_named, areas_of
from domain.markets.products import RESERVE_MARKETS, Market
from domain.markets.rules import Access, Rules, changed_rules, load_rules
from domain.markets.series import WEATHER_DRIVERS
from domain.markets.sources import SourceSettings
from domain.settings import Settings, Zone, read_toml, validated

CONFIG_FILE = "flexbid.toml"
SCENARIOS = 25
# These sections shape no result, and may hold addresses that no run should record.
UNRECORDED = {"statements", "report", "storage", "cluster", "sources", "serve", "exchange"}
UNRECORDED |= {"mqtt", "ocpp"}
# The margins that a measured reliability stands in for, unless they are stated too.
BESIDE_MEASURED = {"confidence": 0.5}
Objective = Literal["economic", "energy"]
Aggregation = Literal["central", "local", "technical", "single"]
Driver = Literal[
    "load_forecast_mw",
    "wind_forecast_mw",
    "solar_forecast_mw",
    "wind_forecast_ratio",
    "radiation_forecast_w_m2",
]


def _pool_count(value: Any) -> Any:
    if value != "exact" and not (type(value) is int and 2 <= value <= 1000):
        raise ValueError('must be a number from 2 to 1000, or "exact"')
    return value


def _share(value: Any) -> Any:
    if value != "measured" and not (type(value) in (int, float) and 0 < value <= 1):
        raise ValueError('must be a number above 0 and up to 1, or "measured"')
    return value


def _by_market(otherwise: float, value: Any) -> Any:
    """One number stands for every reserve market."""
    if not isinstance(value, dict):
        return dict.fromkeys(RESERVE_MARKETS, value)
    if others := value.keys() - set(RESERVE_MARKETS):
        raise ValueError(f"{min(others)!r} is none of {', '.join(RESERVE_MARKETS)}")
    return dict.fromkeys(RESERVE_MARKETS, otherwise) | value


def _lines(value: Any) -> Any:
    """From a text with line breaks, or a list of lines."""
    if isinstance(value, list) and all(isinstance(line, str) for line in value):
        value = "\n".join(value)
    if isinstance(value, str):
        value = "\n".join(" ".join(line.split()) for line in value.splitlines() if line.strip())
    return value


def _iban(text: str) -> str:
    if (iban := compact(text)) and (fault := iban_fault(iban)):
        raise ValueError(f"{text!r} {fault}")
    return iban


def _bic(text: str) -> str:
    if (bic := compact(text)) and not re.fullmatch(r"[A-Z0-9]{4}[A-Z]{2}\w\w(\w{3})?", bic):
        raise ValueError(f"{text!r} is not a BIC, which has 8 or 11 letters and digits")
    return bic


Pools = Annotated[int | Literal["exact"], BeforeValidator(_pool_count)]
Lines = Annotated[str, BeforeValidator(_lines)]
Shares = Annotated[
    dict[Market, Annotated[float, Field(ge=0, le=1)]], BeforeValidator(partial(_by_market, 1.0))
]
Fees = Annotated[
    dict[Market, Annotated[float, Field(ge=0, lt=1)]], BeforeValidator(partial(_by_market, 0.0))
]


class MarketSettings(Settings):
    name: str
    access: Access | None = None
    local_zone: Zone | None = None
    trade_intraday: bool | None = None
    terms: tuple[dict[str, Any], ...] = Field(default=(), exclude=True)
    """Dated changes to the market's rules. Runs record the terms that result."""


class ForecastSettings(Settings):
    scenarios: int = Field(default=SCENARIOS, ge=1, le=200)
    sample_homes: int = Field(default=10_000, ge=2)
    history_days: int = Field(default=35, ge=7, le=120)
    price_drivers: tuple[Driver, ...] = (
        "load_forecast_mw",
        "wind_forecast_mw",
        "solar_forecast_mw",
    )
    seed: int = Field(default=0, ge=0)


class BiddingSettings(Settings):
    pools: Pools = 40
    time_limit_s: float = Field(default=300, gt=0)
    min_spread_eur_mwh: float = Field(default=1, gt=0)
    price_steps: int = Field(default=1, ge=1, le=25)
    risk_weight: float = Field(default=0, ge=0, le=1)
    risk_tail: float = Field(default=0.2, gt=0, le=1)
    aggregation: Aggregation = "central"
    price_impact: bool = False


class ReserveSettings(Settings):
    pools: Pools = 16
    control_pools: Pools = 24
    confidence: float = Field(default=0.95, ge=0.5, le=1)
    not_supplied_eur_mwh: float = Field(default=600, ge=0)
    not_supplied_multiple: float = Field(default=60, ge=0)
    recovery_h: float = Field(default=3, ge=0, le=12)
    recovery_power_share: float = Field(default=0.6, ge=0.1, le=1)
    headroom_share: Annotated[float | Literal["measured"], BeforeValidator(_share)] = 0.8
    prior_reliability: float = Field(default=0.9, gt=0, le=1)
    risk: Literal["friendly", "neutral", "averse"] = "neutral"
    intraday_recovery: bool = True
    recovery_share: float = Field(default=1, ge=0, le=1)
    capacity_prices: Literal["past", "forecast"] = "past"
    energy_bids: Literal["fixed", "renewed", "free"] = "fixed"
    control_area: str = ""
    market_share: Shares = dict.fromkeys(RESERVE_MARKETS, 1.0)
    provider_fee_share: Fees = dict.fromkeys(RESERVE_MARKETS, 0.0)

    @model_validator(mode="before")
    @classmethod
    def _without_stacking(cls, given: Any) -> Any:
        is_measured = isinstance(given, dict) and given.get("headroom_share") == "measured"
        return BESIDE_MEASURED | given if is_measured else given

    def sold_share(self, reliability: float | None) -> float:
        """The part of the modelled headroom that may be sold. A stated one overrides."""
        if self.headroom_share != "measured":
            return self.headroom_share
        return self.prior_reliability if reliability is None else reliability

    def market_share_in(self, market: Market) -> float | None:
        share = self.market_share.get(market, 1.0)
        return share if share < 1 else None

    def provider_fee_in(self, market: Market) -> float:
        return self.provider_fee_share.get(market, 0.0)


class OfferSettings(Settings):
    risk_margin: float = Field(default=0.3, ge=0, le=1)
    expected_cars: bool = False
    not_supplied_eur_mwh: float = Field(default=0, ge=0)


class VirtualBatterySettings(Settings):
    look_ahead_days: int = Field(default=14, ge=2, le=28)
    penalty: Literal["fixed", "volatility"] = "fixed"
    penalty_eur_mwh_h: float = Field(default=0.25, ge=0)


class ControlSettings(Settings):
    objective: Objective = "economic"
    pools: Pools = 64
    time_limit_s: float = Field(default=60, gt=0)
    comfort_margin_c: float = Field(default=0.15, ge=0, le=2)
    missing_charge_eur_kwh: float = Field(default=0.3, gt=0, le=100)


class CustomerSettings(Settings):
    aggregator_share: float = Field(default=0, ge=0, le=1)
    wear_eur_mwh: float = Field(default=0, ge=0)


class StatementSettings(Settings):
    supplier: str = Field(default="", max_length=200)
    address: Annotated[Lines, Field(max_length=400)] = ""
    tax_id: str = Field(default="", max_length=60)
    iban: Annotated[str, AfterValidator(_iban)] = ""
    bic: Annotated[str, AfterValidator(_bic)] = ""
    creditor_id: str = Field(default="", max_length=60)
    due_days: int | None = Field(default=None, ge=0, le=365)
    note: Annotated[Lines, Field(max_length=1000)] = ""
    fonts: tuple[str, ...] = ()
    language: Language = "en"
    tariff: str = "standard"


class StorageSettings(Settings):
    detail_days: Annotated[int, Field(ge=2)] | Literal["all"] = "all"


class ClusterSettings(Settings):
    shards: str = "none"


class ReportSettings(Settings):
    co2_secondary_kg_mwh: float = Field(default=149, ge=0, le=2000)
    co2_tertiary_kg_mwh: float = Field(default=161, ge=0, le=2000)


class Config(Settings):
    market: MarketSettings
    forecast: ForecastSettings = ForecastSettings()
    bidding: BiddingSettings = BiddingSettings()
    limits: LimitSettings = LimitSettings()
    reserve: ReserveSettings = ReserveSettings()
    offers: OfferSettings = OfferSettings()
    virtual_battery: VirtualBatterySettings = VirtualBatterySettings()
    control: ControlSettings = ControlSettings()
    simulation: SimulationSettings = SimulationSettings()
    customers: CustomerSettings = CustomerSettings()
    statements: StatementSettings = StatementSettings()
    report: ReportSettings = ReportSettings()
    storage: StorageSettings = StorageSettings()
    cluster: ClusterSettings = ClusterSettings()
    sources: SourceSettings = SourceSettings()
    serve: ServeSettings = ServeSettings()
    exchange: ExchangeSettings = ExchangeSettings()
    mqtt: MqttSettings = MqttSettings()
    ocpp: OcppSettings = OcppSettings()


@dataclass(frozen=True)
class Workspace:
    """A folder with the configuration, the warehouse and `out/`."""

    folder: Path
    config: Config
    rules: Rules

    @classmethod
    def open(cls, folder: Path | str) -> Self:
        folder = Path(folder).resolve()
        path = folder / CONFIG_FILE
        if not path.is_file():
            raise InputError(
                f"{folder} is not a workspace: it has no {CONFIG_FILE}. "
                "Make one with `flexbid init DIR --market NAME`, then name it with `-w DIR`."
            )
        config = validated(Config, read_toml(path), str(path))
        overrides = config.market.model_dump(exclude={"name"}, exclude_none=True)
        rules = changed_rules(config.market.name, folder, config.market.terms, str(path))
        area, areas = config.reserve.control_area, areas_of(rules)
        if area and not area_named(area, areas):
            raise InputError(
                f"{path}: reserve.control_area: {area!r} is not a control area of {rules.name}. "
                + (f"Choose from: {', '.join(areas)}." if areas else "It has none.")
            )
        return cls(folder, config, rules.model_copy(update=overrides))

    @classmethod
    def create(
        cls, folder: Path, market: str, access: Access | None = None, scenarios: int | None = None
    ) -> Self:
        rules = load_rules(market, folder)
        if (folder / CONFIG_FILE).exists():
            raise InputError(
                f"{folder / CONFIG_FILE} exists already. Edit it, or pick a new folder."
            )
        template = resources.files("domain").joinpath(CONFIG_FILE).read_text("utf-8")
        is_today = rules.starting.world == "field"
        sources = rules.sources
        weather_drivers = WEATHER_DRIVERS if sources.wind or sources.solar else ()
        text = template.format(
            market=market.replace("\\", "/").replace('"', '\\"'),
            description=" ".join(rules.description.split()),
            access=access or rules.access,
            scenarios=(rules.starting.scenarios or SCENARIOS) if scenarios is None else scenarios,
            weather_drivers="".join(f', "{name}"' for name in weather_drivers),
            local_zone=rules.local_zone,
            wear_eur_mwh=rules.starting.wear_eur_mwh,
            headroom_share='"measured"' if is_today else ReserveSettings().headroom_share,
            stacked="# " if is_today else "",
            recovery_share=0.0 if is_today else ReserveSettings().recovery_share,
            capacity_prices="forecast" if is_today else ReserveSettings().capacity_prices,
            energy_bids="free" if is_today else ReserveSettings().energy_bids,
            capacity_price_unit="operator" if is_today else ExchangeSettings().capacity_price_unit,
            ideal="" if is_today else "# ",
        )
        tariffs = starting_tariffs(rules.starting.tariff)
        try:
            (folder / "out").mkdir(parents=True, exist_ok=True)
            (folder / CONFIG_FILE).write_text(text, "utf-8")
            if not (folder / TARIFFS_FILE).exists():
                (folder / TARIFFS_FILE).write_text(tariffs, "utf-8")
        except OSError as error:
            raise InputError(f"{folder}: {error.strerror}.") from None
        return cls.open(folder)

    def tariffs(self) -> Tariffs:
        """Read when needed, so that a slip in their file stops nothing else."""
        return Tariffs.load(self.folder, self.config.statements.tariff)

    def settings_for(self, day: date) -> dict[str, Any]:
        """All that shapes a day's results, as flat keys such as `control.objective`."""
        sections = self.config.model_dump(mode="json", exclude=UNRECORDED)
        sections["market"] |= self.rules.model_dump(include={"access", "local_zone"})
        sections["market"] |= self.rules.on(day).model_dump(mode="json", exclude={"since"})
        return {f"{s}.{key}": value for s, part in sections.items() for key, value in part.items()}

    @property
    def database(self) -> Path:
        return self.folder / "flexbid.duckdb"

    @property
    def out(self) -> Path:
        return self.folder / "out"

    @property
    def inbox(self) -> Path:
        return self.folder / "in"

    @property
    def live(self) -> Path:
        """What the running services hand to each other."""
        return self.folder / "live"
