-- What a heater's twin drew in the last step, which tells whether its thermostat is on.
ALTER TABLE devices ADD COLUMN baseline_heat_pump_kw DOUBLE;
ALTER TABLE devices ADD COLUMN baseline_boiler_kw DOUBLE;
