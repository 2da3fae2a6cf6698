-- Earlier rows have only the twin's total, so all its difference is put down to the car.
ALTER TABLE telemetry ADD COLUMN baseline_ev_kw FLOAT;
ALTER TABLE telemetry ADD COLUMN baseline_heat_pump_kw FLOAT;
UPDATE telemetry SET
    baseline_heat_pump_kw = heat_pump_kw,
    baseline_ev_kw = baseline_net_kw - load_kw + pv_available_kw - heat_pump_kw;

-- A contract holds until its last day, or until the customer's next one starts.
CREATE TABLE contracts (
    customer_id VARCHAR NOT NULL,
    valid_from DATE NOT NULL,
    valid_to DATE,
    tariff VARCHAR NOT NULL,
    name VARCHAR,
    language VARCHAR,
    starts TIMESTAMPTZ NOT NULL,
    ends TIMESTAMPTZ,
    known_at TIMESTAMPTZ NOT NULL,
    batch_id INTEGER NOT NULL
);

-- Each month that a billing run has booked: its own, and earlier ones that it looked at again.
CREATE TABLE billings (
    strategy VARCHAR NOT NULL,
    month DATE NOT NULL,
    for_month DATE NOT NULL,
    days INTEGER NOT NULL,
    inputs VARCHAR NOT NULL,
    issued_at TIMESTAMPTZ NOT NULL
);

-- The entries of each month and for_month add up to zero. No row is ever changed.
CREATE TABLE journal (
    strategy VARCHAR NOT NULL,
    month DATE NOT NULL,
    for_month DATE NOT NULL,
    account VARCHAR NOT NULL,
    customer_id VARCHAR NOT NULL,
    item VARCHAR NOT NULL,
    amount_eur DECIMAL(18, 2) NOT NULL
);

-- All that a statement shows, as JSON.
CREATE TABLE statements (
    strategy VARCHAR NOT NULL,
    month DATE NOT NULL,
    customer_id VARCHAR NOT NULL,
    number VARCHAR NOT NULL,
    file VARCHAR NOT NULL,
    due_eur DECIMAL(18, 2) NOT NULL,
    saving_eur DECIMAL(18, 2) NOT NULL,
    document VARCHAR NOT NULL
);
