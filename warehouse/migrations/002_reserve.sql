ALTER TABLE bids ADD COLUMN auction VARCHAR DEFAULT 'day-ahead';
ALTER TABLE awards ADD COLUMN auction VARCHAR DEFAULT 'day-ahead';
ALTER TABLE allocations ADD COLUMN reserve_cost_eur DECIMAL(18, 2) DEFAULT 0;
ALTER TABLE settlement ADD COLUMN intraday_cost_eur DECIMAL(18, 2) DEFAULT 0;
ALTER TABLE settlement ADD COLUMN capacity_cost_eur DECIMAL(18, 2) DEFAULT 0;
ALTER TABLE settlement ADD COLUMN reserve_energy_cost_eur DECIMAL(18, 2) DEFAULT 0;
ALTER TABLE settlement ADD COLUMN not_supplied_cost_eur DECIMAL(18, 2) DEFAULT 0;
ALTER TABLE settlement ADD COLUMN reserve_not_supplied_mwh DECIMAL(18, 6) DEFAULT 0;

-- A car that follows a signal may both charge and discharge within a step.
ALTER TABLE telemetry ADD COLUMN ev_discharge_kw FLOAT;
UPDATE telemetry SET ev_discharge_kw = greatest(-ev_kw, 0);

-- A recording without times counts from 1970, under a name of its own.
CREATE TABLE signals (
    name VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    value FLOAT NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    batch_id INTEGER NOT NULL
);

-- The fleet and the calls on it every ten seconds, in the steps in which reserve could be called.
CREATE TABLE tracking (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    scheduled_kw FLOAT NOT NULL,
    metered_kw FLOAT NOT NULL,
    afrr_up_kw FLOAT NOT NULL,
    afrr_down_kw FLOAT NOT NULL,
    mfrr_up_kw FLOAT NOT NULL,
    mfrr_down_kw FLOAT NOT NULL,
    held_up_kw FLOAT NOT NULL,
    held_down_kw FLOAT NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

-- Each device's headroom in those steps, and how far calls moved it on average.
CREATE TABLE contributions (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    customer_id VARCHAR NOT NULL,
    ev_held_up_kw FLOAT NOT NULL,
    ev_held_down_kw FLOAT NOT NULL,
    ev_up_kw FLOAT NOT NULL,
    ev_down_kw FLOAT NOT NULL,
    heat_pump_held_up_kw FLOAT NOT NULL,
    heat_pump_held_down_kw FLOAT NOT NULL,
    heat_pump_up_kw FLOAT NOT NULL,
    heat_pump_down_kw FLOAT NOT NULL,
    pv_held_up_kw FLOAT NOT NULL,
    pv_held_down_kw FLOAT NOT NULL,
    pv_up_kw FLOAT NOT NULL,
    pv_down_kw FLOAT NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

CREATE TABLE reserve (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    product VARCHAR NOT NULL,
    sold_mw DECIMAL(18, 6) NOT NULL,
    not_held_mw DECIMAL(18, 6) NOT NULL,
    requested_mwh DECIMAL(18, 6) NOT NULL,
    delivered_mwh DECIMAL(18, 6) NOT NULL,
    not_supplied_mwh DECIMAL(18, 6) NOT NULL,
    capacity_eur_mw_h DECIMAL(18, 4) NOT NULL,
    energy_eur_mwh DECIMAL(18, 4) NOT NULL,
    not_supplied_eur_mwh DECIMAL(18, 4) NOT NULL,
    capacity_cost_eur DECIMAL(18, 2) NOT NULL,
    reserve_energy_cost_eur DECIMAL(18, 2) NOT NULL,
    not_supplied_cost_eur DECIMAL(18, 2) NOT NULL,
    ev_cost_eur DECIMAL(18, 2) NOT NULL,
    heat_pump_cost_eur DECIMAL(18, 2) NOT NULL,
    pv_cost_eur DECIMAL(18, 2) NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

CREATE TABLE earnings (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    customer_id VARCHAR NOT NULL,
    device VARCHAR NOT NULL,
    market VARCHAR NOT NULL,
    sold_kwh DECIMAL(18, 3) NOT NULL,
    not_held_kwh DECIMAL(18, 3) NOT NULL,
    up_kwh DECIMAL(18, 3) NOT NULL,
    down_kwh DECIMAL(18, 3) NOT NULL,
    not_supplied_kwh DECIMAL(18, 3) NOT NULL,
    capacity_cost_eur DECIMAL(18, 2) NOT NULL,
    reserve_energy_cost_eur DECIMAL(18, 2) NOT NULL,
    not_supplied_cost_eur DECIMAL(18, 2) NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);
