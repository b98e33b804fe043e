# make -C conf/scenarios [reports | error-rates | NAME] [WAREHOUSE=DIR] [REPLICATES=N]
# Stored replicates are not run again, so this can be stopped and started at will.
SENTINEL_SPARK ?= ../../.venv/bin/sentinel-spark
WAREHOUSE ?= ../../sentinel-demo/validation

SCENARIOS := $(basename $(wildcard *.yaml))

.PHONY: all reports error-rates $(SCENARIOS)

all: reports error-rates

reports: $(filter-out error_rate_%,$(SCENARIOS))

error-rates: $(filter error_rate_%,$(SCENARIOS))

$(SCENARIOS):
	$(SENTINEL_SPARK) evaluate $@.yaml --warehouse $(WAREHOUSE) $(if $(REPLICATES),--replicates $(REPLICATES))
