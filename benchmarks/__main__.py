"""Print every figure as a Markdown table, and exit with 1 if a target is missed."""

import argparse
import os
import platform
import sys
import tempfile
from pathlib import Path

from benchmarks import (
    association_rates,
    association_speed,
    assumptions,
    cohorts,
    datasets,
    distance,
    effects,
    jobs,
    large_networks,
    memory,
    models,
    p_values,
    power,
    sealed,
    sealed_associations,
    sealed_tables,
    searches,
    shared,
    speed,
    stops,
    tables,
)

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        jobs.ten_sites,
        jobs.site_options,
        jobs.ten_files,
        p_values.p_value_sites,
        p_values.p_value_memory,
        effects.effect_files,
        effects.effect_sites,
        effects.effect_growth,
        tables.table_speed,
        association_speed.logistic_speed,
        association_speed.limma_speed,
        speed.ten_nodes,
        speed.many_nodes,
        large_networks.many_sites,
        datasets.bookkeeping,
        datasets.many_datasets,
        sealed.masked_cost,
        sealed.masked_memory,
        sealed.sealed_cost,
        sealed.sealed_effects,
        speed.scaling,
        models.fitting_time,
        speed.loading,
        speed.start_up,
        distance.far_apart,
        distance.thin_tunnel,
        memory.node_memory,
        memory.center_memory,
        memory.bomb_memory,
        power.own_power,
        tables.table_power,
        association_rates.association_fdr,
        association_rates.joint_fdr,
        shared.meta_power,
        shared.replicated_power,
        sealed.masked_power,
        sealed_tables.sealed_table_power,
        searches.effects_search,
        searches.counts_search,
        sealed_associations.association_noise,
        sealed_associations.two_by_two_search,
        assumptions.failing_assumptions,
        stops.false_stops,
        cohorts.cohort_checks,
        power.power_against_bits,
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; all by default")
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := sorted(set(names) - set(BENCHMARKS)):
        parser.error(f"there is no benchmark {unknown[0]!r}. --help lists them.")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| work | measured | target | met |\n|---|---|---|---|")
    missed = False
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            os.environ["STARFDR_STATE"] = folder
            for work, measured, target, met in BENCHMARKS[name](Path(folder)):
                verdict = "" if met is None else "yes" if met else "NO"
                print(f"| {work} | {measured} | {target} | {verdict} |", flush=True)
                missed |= verdict == "NO"
    return int(missed)


sys.exit(main())
