ALTER TABLE homes ADD COLUMN battery_measures_frequency BOOLEAN DEFAULT true;
ALTER TABLE devices ADD COLUMN tells_frequency BOOLEAN DEFAULT false;

-- NULL while no FCR is sold.
ALTER TABLE telemetry ADD COLUMN fcr_held_kw FLOAT;
ALTER TABLE telemetry ADD COLUMN fcr_asked_kw FLOAT;
ALTER TABLE telemetry ADD COLUMN fcr_up_kw FLOAT;
ALTER TABLE telemetry ADD COLUMN fcr_down_kw FLOAT;
