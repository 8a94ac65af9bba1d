"""`method="auto"`: the quickest route we know to a certified optimum, chosen by the problem's structure."""

from rmpi_pipeline.solvers.pareto import solve_in_steps
from rmpi_pipeline.solvers.pgcg import pgcg
from rmpi_pipeline.solvers.primal_dual import primal_dual
from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.run import Budget, Options, Solution


def auto(problem: Problem, start: Point, options: Options, budget: Budget) -> Solution:
    if problem.analysis is not None:
        return primal_dual(problem, start, options, budget)
    return solve_in_steps(pgcg, problem, start, options, budget)
