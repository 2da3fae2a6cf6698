-- Batteries, boilers and the limits of connections.
ALTER TABLE homes ADD COLUMN connection_kw DOUBLE DEFAULT 0;
ALTER TABLE homes ADD COLUMN heat_pump_cop_per_c DOUBLE DEFAULT 0;
ALTER TABLE homes ADD COLUMN battery_capacity_kwh DOUBLE DEFAULT 0;
ALTER TABLE homes ADD COLUMN battery_power_kw DOUBLE DEFAULT 0;
ALTER TABLE homes ADD COLUMN battery_discharge_share DOUBLE DEFAULT 1;
ALTER TABLE homes ADD COLUMN battery_efficiency_in DOUBLE DEFAULT 0.944;
ALTER TABLE homes ADD COLUMN battery_efficiency_out DOUBLE DEFAULT 0.922;
ALTER TABLE homes ADD COLUMN battery_loss_per_h DOUBLE DEFAULT 0;
ALTER TABLE homes ADD COLUMN battery_min_share DOUBLE DEFAULT 0;
ALTER TABLE homes ADD COLUMN battery_wear_eur_mwh DOUBLE DEFAULT 50;
ALTER TABLE homes ADD COLUMN battery_virtual BOOLEAN DEFAULT false;
ALTER TABLE homes ADD COLUMN boiler_power_kw DOUBLE DEFAULT 0;
ALTER TABLE homes ADD COLUMN boiler_litres DOUBLE DEFAULT 300;
ALTER TABLE homes ADD COLUMN boiler_min_c DOUBLE DEFAULT 40;
ALTER TABLE homes ADD COLUMN boiler_max_c DOUBLE DEFAULT 80;
ALTER TABLE homes ADD COLUMN boiler_loss_per_h DOUBLE DEFAULT 0.01;
ALTER TABLE homes ADD COLUMN hot_water_kwh_day DOUBLE DEFAULT 5;

ALTER TABLE telemetry ADD COLUMN battery_set_point_kw FLOAT;
ALTER TABLE telemetry ADD COLUMN boiler_set_point_kw FLOAT;
ALTER TABLE telemetry ADD COLUMN battery_kw FLOAT DEFAULT 0;
ALTER TABLE telemetry ADD COLUMN battery_discharge_kw FLOAT DEFAULT 0;
ALTER TABLE telemetry ADD COLUMN boiler_kw FLOAT DEFAULT 0;
ALTER TABLE telemetry ADD COLUMN baseline_battery_kw FLOAT DEFAULT 0;
ALTER TABLE telemetry ADD COLUMN baseline_boiler_kw FLOAT DEFAULT 0;
ALTER TABLE telemetry ADD COLUMN battery_kwh DOUBLE DEFAULT 0;
ALTER TABLE telemetry ADD COLUMN boiler_c DOUBLE DEFAULT 50;
ALTER TABLE telemetry ADD COLUMN baseline_battery_kwh DOUBLE DEFAULT 0;
ALTER TABLE telemetry ADD COLUMN baseline_boiler_c DOUBLE DEFAULT 50;
ALTER TABLE devices ADD COLUMN battery_kwh DOUBLE DEFAULT 0;
ALTER TABLE devices ADD COLUMN boiler_c DOUBLE DEFAULT 50;
ALTER TABLE devices ADD COLUMN baseline_battery_kwh DOUBLE DEFAULT 0;
ALTER TABLE devices ADD COLUMN baseline_boiler_c DOUBLE DEFAULT 50;
ALTER TABLE devices ADD COLUMN battery_charge_kwh DOUBLE DEFAULT 0;
ALTER TABLE devices ADD COLUMN battery_discharge_kwh DOUBLE DEFAULT 0;
ALTER TABLE devices ADD COLUMN boiler_kwh DOUBLE DEFAULT 0;
ALTER TABLE contributions ADD COLUMN battery_held_up_kw FLOAT DEFAULT 0;
ALTER TABLE contributions ADD COLUMN battery_held_down_kw FLOAT DEFAULT 0;
ALTER TABLE contributions ADD COLUMN battery_up_kw FLOAT DEFAULT 0;
ALTER TABLE contributions ADD COLUMN battery_down_kw FLOAT DEFAULT 0;
ALTER TABLE reserve ADD COLUMN battery_cost_eur DECIMAL(18, 2) DEFAULT 0;
ALTER TABLE contributions ADD COLUMN boiler_held_up_kw FLOAT DEFAULT 0;
ALTER TABLE contributions ADD COLUMN boiler_held_down_kw FLOAT DEFAULT 0;
ALTER TABLE contributions ADD COLUMN boiler_up_kw FLOAT DEFAULT 0;
ALTER TABLE contributions ADD COLUMN boiler_down_kw FLOAT DEFAULT 0;
ALTER TABLE reserve ADD COLUMN boiler_cost_eur DECIMAL(18, 2) DEFAULT 0;

-- Days that were settled before have no figure for exported PV.
ALTER TABLE days ADD COLUMN pv_exported_mwh DECIMAL(18, 6);
ALTER TABLE days ADD COLUMN baseline_pv_exported_mwh DECIMAL(18, 6);
ALTER TABLE days ADD COLUMN battery_charge_mwh DECIMAL(18, 6) DEFAULT 0;
ALTER TABLE days ADD COLUMN battery_discharge_mwh DECIMAL(18, 6) DEFAULT 0;
ALTER TABLE days ADD COLUMN boiler_mwh DECIMAL(18, 6) DEFAULT 0;
ALTER TABLE days ADD COLUMN charges_eur DECIMAL(18, 2) DEFAULT 0;
ALTER TABLE days ADD COLUMN baseline_charges_eur DECIMAL(18, 2) DEFAULT 0;
ALTER TABLE days ADD COLUMN baseline_wear_eur DECIMAL(18, 2) DEFAULT 0;

-- Where reserve is paid as bid, an offer has a price for its energy too.
ALTER TABLE bids ADD COLUMN energy_price_eur DOUBLE;

-- The price of the energy bid that has this share of all offered capacity ahead of it.
CREATE TABLE merit_orders (
    product VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    minutes INTEGER NOT NULL,
    share DOUBLE NOT NULL,
    price_eur_mwh DOUBLE NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    batch_id INTEGER NOT NULL
);
