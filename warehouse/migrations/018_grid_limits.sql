ALTER TABLE homes ADD COLUMN dimmable BOOLEAN DEFAULT false;
ALTER TABLE homes ADD COLUMN energy_manager BOOLEAN DEFAULT false;
-- Filled while the home is dimmed.
ALTER TABLE telemetry ADD COLUMN dim_limit_kw DOUBLE;

-- Signals under section 14a EnWG. An empty customer or location stands for any.
CREATE TABLE dimmings (
    customer_id VARCHAR NOT NULL,
    grid_location VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    ends TIMESTAMPTZ NOT NULL,
    limit_kw DOUBLE,
    -- By the home's own control box.
    reported BOOLEAN NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    batch_id INTEGER NOT NULL
);

CREATE TABLE location_limits (
    grid_location VARCHAR NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    ends TIMESTAMPTZ NOT NULL,
    max_import_kw DOUBLE,
    max_export_kw DOUBLE,
    known_at TIMESTAMPTZ NOT NULL,
    batch_id INTEGER NOT NULL
);
