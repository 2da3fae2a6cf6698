-- All that is filled of a quarter-hour's continuous order. A simulated fill has no price, as the
-- index that gives it one is published later.
CREATE TABLE fills (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    quantity_mw DECIMAL(18, 6) NOT NULL,
    price_eur DOUBLE,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

-- Orders used to be filled whole.
INSERT INTO fills
SELECT strategy, day, time, quantity_mw, NULL, known_at + INTERVAL 1 MINUTE, run_id
FROM bids WHERE auction = 'continuous';
