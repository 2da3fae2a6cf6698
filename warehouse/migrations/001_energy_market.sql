-- Facts. Rows are only ever added: a correction is a new row with a later known_at or batch_id.

CREATE TABLE batches (
    batch_id INTEGER PRIMARY KEY,
    dataset VARCHAR NOT NULL,
    source VARCHAR NOT NULL,
    simulated BOOLEAN NOT NULL,
    row_count BIGINT NOT NULL,
    loaded_at TIMESTAMPTZ NOT NULL
);

CREATE TABLE series (
    name VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    minutes DOUBLE NOT NULL,
    value DOUBLE NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    batch_id INTEGER NOT NULL
);

CREATE TABLE homes (
    customer_id VARCHAR NOT NULL,
    annual_load_kwh DOUBLE NOT NULL,
    pv_kwp DOUBLE NOT NULL,
    pv_yield_ratio DOUBLE NOT NULL,
    ev_capacity_kwh DOUBLE NOT NULL,
    ev_power_kw DOUBLE NOT NULL,
    ev_v2g BOOLEAN NOT NULL,
    ev_efficiency DOUBLE NOT NULL,
    ev_min_share DOUBLE NOT NULL,
    ev_target_share DOUBLE NOT NULL,
    heat_pump_power_kw DOUBLE NOT NULL,
    heat_pump_cop DOUBLE NOT NULL,
    heat_pump_cools BOOLEAN NOT NULL,
    room_resistance_c_kw DOUBLE NOT NULL,
    room_capacitance_kwh_c DOUBLE NOT NULL,
    comfort_min_c DOUBLE NOT NULL,
    comfort_max_c DOUBLE NOT NULL,
    comfort_hours_workday VARCHAR NOT NULL,
    comfort_hours_day_off VARCHAR NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    batch_id INTEGER NOT NULL
);

CREATE TABLE readings (
    customer_id VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    load_kw FLOAT NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    batch_id INTEGER NOT NULL
);

CREATE TABLE occupancy (
    customer_id VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    occupied FLOAT NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    batch_id INTEGER NOT NULL
);

-- known_at covers the arrival. An as-of read hides plug_out until it has happened.
CREATE TABLE sessions (
    customer_id VARCHAR NOT NULL,
    plug_in TIMESTAMPTZ NOT NULL,
    plug_out TIMESTAMPTZ,
    departure TIMESTAMPTZ,
    energy_kwh DOUBLE NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    batch_id INTEGER NOT NULL
);

-- A generated fleet, and the UTC days for which its habits have been written to the facts.
CREATE TABLE preset (name VARCHAR NOT NULL, homes INTEGER NOT NULL, seed BIGINT NOT NULL);
CREATE TABLE preset_days (day DATE PRIMARY KEY);

-- Results. A run and all its rows are written in one transaction.

CREATE TABLE runs (
    run_id INTEGER PRIMARY KEY,
    stage VARCHAR NOT NULL,
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    cutoff TIMESTAMPTZ NOT NULL,
    last_batch_id INTEGER,
    status VARCHAR NOT NULL,
    rung VARCHAR,
    solver_status VARCHAR,
    fallbacks INTEGER NOT NULL,
    notes VARCHAR NOT NULL,
    timings_s VARCHAR NOT NULL,
    config VARCHAR NOT NULL,
    version VARCHAR NOT NULL,
    started_at TIMESTAMPTZ NOT NULL
);

CREATE TABLE forecasts (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    name VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    mean DOUBLE NOT NULL,
    q10 DOUBLE NOT NULL,
    q50 DOUBLE NOT NULL,
    q90 DOUBLE NOT NULL,
    model VARCHAR NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

CREATE TABLE scenarios (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    name VARCHAR NOT NULL,
    scenario INTEGER NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    value FLOAT NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

CREATE TABLE bids (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    product VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    minutes INTEGER NOT NULL,
    quantity_mw DECIMAL(18, 6) NOT NULL,
    baseline_mw DECIMAL(18, 6) NOT NULL,
    price_eur DOUBLE NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

CREATE TABLE awards (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    product VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    minutes INTEGER NOT NULL,
    quantity_mw DECIMAL(18, 6) NOT NULL,
    baseline_mw DECIMAL(18, 6) NOT NULL,
    price_eur DOUBLE NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

-- Levels are those at the end of the step, in full precision so that a run resumes exactly.
CREATE TABLE telemetry (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    customer_id VARCHAR NOT NULL,
    ev_set_point_kw FLOAT,
    heat_pump_set_point_kw FLOAT,
    pv_limit_kw FLOAT,
    load_kw FLOAT NOT NULL,
    ev_kw FLOAT NOT NULL,
    heat_pump_kw FLOAT NOT NULL,
    pv_kw FLOAT NOT NULL,
    pv_available_kw FLOAT NOT NULL,
    net_kw FLOAT NOT NULL,
    ev_plugged BOOLEAN NOT NULL,
    ev_leaves BOOLEAN NOT NULL,
    ev_departure_h FLOAT NOT NULL,
    occupied BOOLEAN NOT NULL,
    programme BOOLEAN NOT NULL,
    cooling BOOLEAN NOT NULL,
    ev_kwh DOUBLE NOT NULL,
    ev_reachable_kwh DOUBLE NOT NULL,
    room_c DOUBLE NOT NULL,
    stored_change_kwh FLOAT NOT NULL,
    baseline_net_kw FLOAT NOT NULL,
    baseline_ev_kwh DOUBLE NOT NULL,
    baseline_ev_reachable_kwh DOUBLE NOT NULL,
    baseline_room_c DOUBLE NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

CREATE TABLE settlement (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    minutes INTEGER NOT NULL,
    day_ahead_mwh DECIMAL(18, 6) NOT NULL,
    intraday_mwh DECIMAL(18, 6) NOT NULL,
    reserve_up_mwh DECIMAL(18, 6) NOT NULL,
    reserve_down_mwh DECIMAL(18, 6) NOT NULL,
    metered_mwh DECIMAL(18, 6) NOT NULL,
    imbalance_mwh DECIMAL(18, 6) NOT NULL,
    day_ahead_eur_mwh DECIMAL(18, 4) NOT NULL,
    imbalance_eur_mwh DECIMAL(18, 4) NOT NULL,
    day_ahead_cost_eur DECIMAL(18, 2) NOT NULL,
    imbalance_cost_eur DECIMAL(18, 2) NOT NULL,
    net_cost_eur DECIMAL(18, 2) NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

CREATE TABLE allocations (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    customer_id VARCHAR NOT NULL,
    metered_kwh DECIMAL(18, 3) NOT NULL,
    energy_cost_eur DECIMAL(18, 2) NOT NULL,
    imbalance_cost_eur DECIMAL(18, 2) NOT NULL,
    allocated_cost_eur DECIMAL(18, 2) NOT NULL,
    baseline_cost_eur DECIMAL(18, 2) NOT NULL,
    aggregator_share_eur DECIMAL(18, 2) NOT NULL,
    discount_eur DECIMAL(18, 2) NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

CREATE TABLE incidents (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    customer_id VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    avoidable BOOLEAN NOT NULL,
    shortfall_kwh FLOAT,
    outside_band_c FLOAT,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

CREATE TABLE days (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    load_mwh DECIMAL(18, 6) NOT NULL,
    ev_charge_mwh DECIMAL(18, 6) NOT NULL,
    ev_discharge_mwh DECIMAL(18, 6) NOT NULL,
    heat_pump_mwh DECIMAL(18, 6) NOT NULL,
    pv_mwh DECIMAL(18, 6) NOT NULL,
    pv_curtailed_mwh DECIMAL(18, 6) NOT NULL,
    stored_change_mwh DECIMAL(18, 6) NOT NULL,
    refill_eur_mwh DECIMAL(18, 4) NOT NULL,
    wear_eur DECIMAL(18, 2) NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

CREATE TABLE outcomes (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    name VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    value DOUBLE NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);

CREATE TABLE scores (
    strategy VARCHAR NOT NULL,
    day DATE NOT NULL,
    name VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    mae DOUBLE NOT NULL,
    bias DOUBLE NOT NULL,
    pinball DOUBLE NOT NULL,
    coverage DOUBLE,
    known_at TIMESTAMPTZ NOT NULL,
    run_id INTEGER NOT NULL
);
