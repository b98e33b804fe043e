-- The cohort of claims.claims_study at one site, for DuckDB. It trusts its input, and counts no attrition.
WITH claims AS MATERIALIZED (
    SELECT PatID, RxDate AS day, name, RxSup AS supply
    FROM dispensing JOIN codes ON domain = 'rx' AND kind = Rx_CodeType AND code = Rx
    UNION ALL
    SELECT PatID, ADate, name, 1 FROM diagnosis
    JOIN codes ON domain = 'dx' AND kind = Dx_Codetype
        AND code = CASE WHEN DX LIKE 'T%' THEN left(replace(DX, '.', ''), 4) ELSE left(DX, 3) END
    UNION ALL
    SELECT PatID, ADate, name, 1 FROM procedure JOIN codes ON domain = 'px' AND kind = PX_CodeType AND code = PX
), reaches AS (
    SELECT PatID, Enr_Start, Enr_End, max(Enr_End) OVER (
        PARTITION BY PatID ORDER BY Enr_Start ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS reach
    FROM enrollment WHERE MedCov = 'Y' AND DrugCov = 'Y' AND Enr_Start <= $cutoff
), spans AS (
    SELECT PatID, min(Enr_Start) AS enrolled_from, max(Enr_End) AS enrolled_until
    FROM (SELECT *, count_if(reach IS NULL OR Enr_Start - reach - 1 > 45) OVER (PARTITION BY PatID ORDER BY Enr_Start) AS span
          FROM reaches)
    GROUP BY PatID, span
), records AS MATERIALIZED (
    SELECT PatID, day, sum(supply * (name = 'drug')::INT)::INT AS drug, sum(supply * (name = 'other')::INT)::INT AS other
    FROM claims WHERE name IN ('drug', 'other') AND supply > 0 AND day <= $cutoff GROUP BY ALL
), entries AS MATERIALIZED (
    SELECT r.PatID, day AS entry, drug > 0 AS exposed, enrolled_until, Sex AS sex,
        year(day) - year(Birth_Date) - (strftime(day, '%m%d') < strftime(Birth_Date, '%m%d'))::INT AS age
    FROM (SELECT *, lag(day) OVER (PARTITION BY PatID ORDER BY day) AS previous FROM records) r
    JOIN spans s ON s.PatID = r.PatID AND enrolled_from <= day - 183 AND day <= enrolled_until
    JOIN demographic d ON d.PatID = r.PatID
    WHERE day >= $start AND (previous IS NULL OR day - previous > 183) AND (drug > 0) <> (other > 0) AND age BETWEEN 18 AND 99
        AND NOT EXISTS (FROM claims c WHERE c.PatID = r.PatID AND name = 'outcome' AND c.day BETWEEN r.day - 183 AND r.day)
    QUALIFY row_number() OVER (PARTITION BY r.PatID ORDER BY day) = 1
), fills AS (
    SELECT PatID, day, CASE WHEN exposed THEN drug ELSE other END AS own, CASE WHEN exposed THEN other ELSE drug END AS switch,
        (sum(own) OVER (PARTITION BY PatID ORDER BY day))::INT AS supplied
    FROM entries JOIN records USING (PatID) WHERE day >= entry
), covers AS (
    SELECT *, lag(cover) OVER (PARTITION BY PatID ORDER BY day) AS cover_before
    FROM (SELECT *, max(day - (supplied - own)) FILTER (own > 0) OVER (PARTITION BY PatID ORDER BY day) + supplied AS cover
          FROM fills)
), treated AS (
    SELECT PatID, least(coalesce(min(cover_before) FILTER (own > 0 AND day - cover_before > 14), max(cover)) + 14,
                        min(day) FILTER (switch > 0)) AS treated_until
    FROM covers GROUP BY PatID
), found AS (
    SELECT PatID, min(day) FILTER (name = 'outcome' AND day > entry) AS outcome,
        list(name) FILTER (day BETWEEN entry - 183 AND entry - 1) AS names
    FROM entries JOIN claims USING (PatID) GROUP BY PatID
)
SELECT PatID::TEXT AS person_id, entry AS entry_date, exposed::INT AS exposed, coalesce(outcome <= last, false)::INT AS event,
    least(outcome, last) - entry AS follow_up_days, age, sex, {covariates}
FROM (SELECT *, least(treated_until, enrolled_until, DeathDt, $cutoff) AS last
      FROM entries JOIN treated USING (PatID) JOIN found USING (PatID) LEFT JOIN death USING (PatID))
WHERE last > entry
