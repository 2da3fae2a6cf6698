-- A day may have habits for a sample of the generated homes only. NULL stands for all.
ALTER TABLE preset_days ADD COLUMN homes INTEGER;

-- Before this day, a strategy's rows by home and quarter-hour are no longer kept.
CREATE TABLE thinned (strategy VARCHAR PRIMARY KEY, before DATE NOT NULL);
