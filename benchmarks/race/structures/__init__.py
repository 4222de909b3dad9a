"""The kinds of model. Each is a function of the dice and of the writer of risk terms."""

from . import assignment, dense, dynamics, networks, repair, robust, stages

STRUCTURES = (
    dynamics.control,
    dynamics.storage,
    dynamics.inventory,
    networks.flows,
    networks.bandwidth,
    stages.tree,
    stages.recourse,
    stages.newsvendor,
    dense.portfolio,
    dense.periods,
    dense.hedge,
    dense.regression,
    robust.production_rules,
    robust.transshipment_rules,
    robust.packing,
    repair.table,
    repair.curve,
    assignment.depots,
    assignment.shifts,
    assignment.coverage,
)
