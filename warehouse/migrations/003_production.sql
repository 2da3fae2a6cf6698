ALTER TABLE homes ADD COLUMN ev_min_power_kw DOUBLE DEFAULT 0;

-- What a home's grid meter counted: household, car and heat pump, less PV.
CREATE TABLE net_readings (
    customer_id VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    net_kw FLOAT NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    batch_id INTEGER NOT NULL
);

-- A row is written while the files are still hidden, so that none can go out twice.
CREATE TABLE deliveries (
    delivery_id VARCHAR PRIMARY KEY,
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    auction VARCHAR NOT NULL,
    closes TIMESTAMPTZ NOT NULL,
    status VARCHAR NOT NULL,
    written_at TIMESTAMPTZ NOT NULL
);

CREATE TABLE alerts (
    key VARCHAR PRIMARY KEY,
    raised_at TIMESTAMPTZ NOT NULL,
    text VARCHAR NOT NULL,
    posted BOOLEAN NOT NULL
);

-- The newest attempt at each live source.
CREATE TABLE fetches (
    source VARCHAR PRIMARY KEY,
    tried_at TIMESTAMPTZ NOT NULL,
    answered_at TIMESTAMPTZ,
    error VARCHAR
);
