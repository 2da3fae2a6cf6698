"""The settings of live operation. Secrets are not among them: they come from the environment."""

from typing import Literal, Self

from pydantic import Field, model_validator

from domain.settings import Settings

WEBHOOK_VARIABLE = "FLEXBID_WEBHOOK_URL"
MQTT_USER_VARIABLE = "FLEXBID_MQTT_USERNAME"
MQTT_PASSWORD_VARIABLE = "FLEXBID_MQTT_PASSWORD"


class ServeSettings(Settings):
    strategy: str = "energy"
    shadow: bool = False
    lead_minutes: int = Field(default=30, ge=5, le=55)
    margin_minutes: int = Field(default=5, ge=1)
    prefect_port: int = Field(default=4200, ge=1, le=65535)
    webhook_url: str = Field(default="", pattern="^(https?://.+)?$", repr=False)

    @model_validator(mode="after")
    def _leaves_time(self) -> Self:
        if self.margin_minutes >= self.lead_minutes:
            raise ValueError("margin_minutes must be less than lead_minutes")
        return self


class ExchangeSettings(Settings):
    awards: Literal["inbox", "published"] = "inbox"
    capacity_price_unit: Literal["hour", "operator"] = "hour"
    sender_id: str = Field(default="UNSET", pattern=r"^[\w-]{1,16}$")
    receiver_id: str = Field(default="UNSET", pattern=r"^[\w-]{1,16}$")
    area_id: str = Field(default="UNSET", pattern=r"^[\w-]{1,18}$")


class MqttSettings(Settings):
    host: str = Field(default="", pattern=r"^[\w.:-]*$")
    port: int = Field(default=8883, ge=1, le=65535)
    tls: bool = True
    ca_file: str = ""
    cert_file: str = ""
    key_file: str = ""
    prefix: str = Field(default="flexbid", pattern=r"^[\w.-]+(/[\w.-]+)*$")
    expiry_s: int = Field(default=60, ge=20, le=900)
    silent_s: int = Field(default=90, ge=20, le=900)


class ListenerSettings(Settings):
    """Of a protocol whose peers connect to `serve`."""

    host: str = Field(default="127.0.0.1", pattern=r"^[\w.:-]+$")
    port: int = Field(ge=1, le=65535)
    tls: bool = False
    cert_file: str = ""
    key_file: str = ""
    public_url: str = Field(default="", pattern=r"^(wss://\S+)?$")


class OcppSettings(ListenerSettings):
    port: int = Field(default=9000, ge=1, le=65535)
    expiry_s: int = Field(default=900, ge=20, le=3600)
    relative_models: tuple[str, ...] = ()
