ALTER TABLE homes ADD COLUMN grid_location VARCHAR DEFAULT 'unassigned';

-- A grid operator's calls. One that names no customer or device is for its whole location.
CREATE TABLE calls (
    call_id VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    ends TIMESTAMPTZ NOT NULL,
    grid_location VARCHAR NOT NULL,
    direction VARCHAR NOT NULL,
    power_kw DOUBLE NOT NULL,
    max_price_eur_mwh DOUBLE,
    customer_id VARCHAR,
    device VARCHAR,
    known_at TIMESTAMPTZ NOT NULL,
    batch_id INTEGER NOT NULL
);

-- Each device's part in a call, by quarter-hour. With no part, it keeps to its schedule.
CREATE TABLE dispatches (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    call_id VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    customer_id VARCHAR NOT NULL,
    device VARCHAR NOT NULL,
    direction VARCHAR NOT NULL,
    scheduled_kw DOUBLE NOT NULL,
    called_kw DOUBLE NOT NULL,
    price_eur_mwh DOUBLE NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

-- Offers that a call has made void stay, as the record of what it was priced on.
CREATE TABLE offers (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    grid_location VARCHAR NOT NULL,
    customer_id VARCHAR NOT NULL,
    device VARCHAR NOT NULL,
    scheduled_kw FLOAT NOT NULL,
    up_kw FLOAT NOT NULL,
    up_kwh FLOAT NOT NULL,
    up_eur_mwh FLOAT,
    down_kw FLOAT NOT NULL,
    down_kwh FLOAT NOT NULL,
    down_eur_mwh FLOAT,
    firm BOOLEAN NOT NULL,
    void BOOLEAN NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

CREATE TABLE call_results (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    call_id VARCHAR NOT NULL,
    accepted_kwh DOUBLE NOT NULL,
    delivered_kwh DOUBLE NOT NULL,
    revenue_eur DOUBLE NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);
