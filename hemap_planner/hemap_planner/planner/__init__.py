"""The planner, which joins the stages: regions, viewpoints and routing."""

from hemap_planner.planner.pipeline import Planner

__all__ = ["Planner"]
