ALTER TABLE homes ADD COLUMN ev_min_power_kw DOUBLE DEFAULT 0;

-- What a home's grid meter counted: household, car and heat pump, less PV.
CREATE TABLE net_readings (
    customer_id VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    net_kw FLOAT NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    batch_id INTEGER NOT NULL
);

-- The operator's tertiary calls, by quarter-hour.
CREATE TABLE activations (
    product VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    quantity_mw DOUBLE NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    batch_id INTEGER NOT NULL
);

-- A row is written while the files are still hidden, so that none can go out twice.
CREATE TABLE deliveries (
    delivery_id VARCHAR NOT NULL,
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    auction VARCHAR NOT NULL,
    closes TIMESTAMPTZ NOT NULL,
    status VARCHAR NOT NULL,
    changed_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

-- Each live home as of the end of its newest row of telemetry.
CREATE TABLE devices (
    strategy VARCHAR NOT NULL,
    customer_id VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    heard_at TIMESTAMPTZ,
    ev_plugged BOOLEAN NOT NULL,
    plug_in TIMESTAMPTZ,
    announced TIMESTAMPTZ,
    departure TIMESTAMPTZ,
    energy_kwh DOUBLE NOT NULL,
    ev_kwh DOUBLE NOT NULL,
    room_c DOUBLE NOT NULL,
    occupied BOOLEAN NOT NULL,
    cooling BOOLEAN NOT NULL,
    outdoor_c DOUBLE NOT NULL,
    baseline_ev_kwh DOUBLE NOT NULL,
    baseline_room_c DOUBLE NOT NULL,
    load_kwh DOUBLE,
    ev_charge_kwh DOUBLE,
    ev_discharge_kwh DOUBLE,
    heat_pump_kwh DOUBLE,
    pv_kwh DOUBLE,
    pv_available_kwh DOUBLE
);

CREATE TABLE alerts (
    key VARCHAR NOT NULL,
    text VARCHAR NOT NULL,
    raised_at TIMESTAMPTZ NOT NULL,
    posted_at TIMESTAMPTZ,
    ended_at TIMESTAMPTZ
);

-- The newest attempt at each live source.
CREATE TABLE fetches (
    source VARCHAR NOT NULL,
    tried_at TIMESTAMPTZ NOT NULL,
    error VARCHAR
);
