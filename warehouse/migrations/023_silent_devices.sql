-- For how many steps longer than its home each part of it has been silent.
ALTER TABLE devices ADD COLUMN load_silent_steps INTEGER DEFAULT 0;
ALTER TABLE devices ADD COLUMN ev_silent_steps INTEGER DEFAULT 0;
ALTER TABLE devices ADD COLUMN heat_pump_silent_steps INTEGER DEFAULT 0;
ALTER TABLE devices ADD COLUMN battery_silent_steps INTEGER DEFAULT 0;
ALTER TABLE devices ADD COLUMN boiler_silent_steps INTEGER DEFAULT 0;
ALTER TABLE devices ADD COLUMN appliance_silent_steps INTEGER DEFAULT 0;
ALTER TABLE devices ADD COLUMN pv_silent_steps INTEGER DEFAULT 0;
