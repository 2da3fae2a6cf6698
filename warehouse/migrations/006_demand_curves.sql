-- Points of the day-ahead price against extra demand. A period's newest batch is its whole curve.
CREATE TABLE demand_curves (
    time TIMESTAMPTZ NOT NULL,
    minutes INTEGER NOT NULL,
    extra_demand_mw DOUBLE NOT NULL,
    price_eur_mwh DOUBLE NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    batch_id INTEGER NOT NULL
);

-- Each run of `flexbid plan`: its settings, what its data rests on, and its results.
CREATE TABLE studies (
    study_id INTEGER PRIMARY KEY,
    made_at TIMESTAMPTZ NOT NULL,
    document VARCHAR NOT NULL
);
