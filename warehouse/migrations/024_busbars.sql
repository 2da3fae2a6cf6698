ALTER TABLE homes ADD COLUMN metering VARCHAR DEFAULT 'quarter-hour';

ALTER TABLE settlement ADD COLUMN loss_ratio DECIMAL(18, 6) DEFAULT 0;
ALTER TABLE settlement ADD COLUMN losses_mwh DECIMAL(18, 6) DEFAULT 0;
-- Downward less upward energy that is settled as called, and was not delivered.
ALTER TABLE settlement ADD COLUMN unmet_calls_mwh DECIMAL(18, 6) DEFAULT 0;
ALTER TABLE settlement ADD COLUMN system_services_eur_mwh DECIMAL(18, 4) DEFAULT 0;
ALTER TABLE settlement ADD COLUMN system_services_cost_eur DECIMAL(18, 2) DEFAULT 0;
ALTER TABLE settlement ADD COLUMN missing_offers_cost_eur DECIMAL(18, 2) DEFAULT 0;

ALTER TABLE reserve ADD COLUMN no_backup_mw DOUBLE DEFAULT 0;
ALTER TABLE reserve ADD COLUMN no_offer_mw DOUBLE DEFAULT 0;
ALTER TABLE reserve ADD COLUMN missing_offers_cost_eur DECIMAL(18, 2) DEFAULT 0;
ALTER TABLE earnings ADD COLUMN missing_offers_cost_eur DECIMAL(18, 2) DEFAULT 0;

-- ESIOS quotes aFRR capacity per quarter-hour, which used to be stored as if per hour. The rows
-- keep their batch, as this is no news that should have days settled again.
UPDATE series SET value = 4 * value
WHERE name IN ('afrr_up_capacity_eur_mw_h', 'afrr_down_capacity_eur_mw_h')
AND time >= TIMESTAMPTZ '2024-11-19 23:00:00+00'
AND batch_id IN (SELECT batch_id FROM batches WHERE source = 'esios');
